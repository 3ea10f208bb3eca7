"""An airline's records as one `Fleet`, and the models that are fitted to it."""
