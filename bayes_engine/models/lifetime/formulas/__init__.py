"""Formulas, as the regressions share them: their terms, the columns that those give, and their priors."""
