"""Models of the time to an event, fitted to failure and censoring times."""
