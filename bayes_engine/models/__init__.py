"""PyMC models, each with its likelihood and its Life."""
