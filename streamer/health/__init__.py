"""Beam health: is the beam fine, can the image be trusted, and what should the operator do?"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
