"""Stripe-free images and the beam current, from an ion or electron microscope's detector.

Start with `estimate`. The public names are listed in `__init__.pyi`, and each is imported on
first use.
"""

import lazy_loader

_lazy, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    return _lazy(name)
