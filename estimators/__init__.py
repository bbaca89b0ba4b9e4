"""The maths of beamtrack: arrays in, arrays out.

Start with `estimate`. The public names are listed in `__init__.pyi`, and each is imported on
first use because numba takes a while to load.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
