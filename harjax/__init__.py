"""Recurrent networks for human activity recognition, in JAX.

The public API is the names in `__init__.pyi`. Submodules are internal and may change.
"""

import lazy_loader

__version__ = "0.3.0"

# Each name is imported on first use: JAX takes seconds to load, and `harjax --help` does not need it.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
