"""From checked messages to estimates and on to the sinks, with no sockets."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
