"""Priors, sampling and its health, fits and point estimates."""
