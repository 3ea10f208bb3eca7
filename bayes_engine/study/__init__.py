"""Reading a study file, running it and writing its results."""
