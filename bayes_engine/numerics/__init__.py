"""Array code with no labels and no knowledge of PyMC."""
