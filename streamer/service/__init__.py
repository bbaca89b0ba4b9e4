"""The sockets and threads around the pipeline.

The names are imported on first use, so that the processes that compile kernels load no server.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
