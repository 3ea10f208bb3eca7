"""Priors, sampling and its diagnostics, fits and point estimates."""
