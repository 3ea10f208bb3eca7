"""Records as the package holds them, how they are read, and simulated fleets."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, ["simulate"])
