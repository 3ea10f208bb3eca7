"""Models of repairable systems."""
