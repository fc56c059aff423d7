"""Statistical parametric mapping for mouse and rat brains.

`__init__.pyi` lists the whole public API, which is also `__all__`. Each name is imported on first use, so
that the command starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
