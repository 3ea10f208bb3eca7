"""Models of a signal that degrades, fitted to readings over time. They give the remaining useful life."""
