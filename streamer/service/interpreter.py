"""Settings of the whole interpreter, for a process that does nothing but serve."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import zmq


def tune_interpreter() -> None:
    """Call once the kernels are loaded."""
    # Numba leaves so many objects that each full collection would delay a row by 50 ms.
    gc.freeze()
    # By default a thread that wants the interpreter waits 5 ms for it, again and again.
    sys.setswitchinterval(0.001)
    # pyzmq sets `more` on every frame through a Python method that is there for its draft options.
    # That is half the cost of receiving a small frame.
    zmq.Frame.__setattr__ = object.__setattr__  # type: ignore[method-assign, assignment]


@contextmanager
def eager_switching() -> Iterator[None]:
    """Let a thread read a thousand messages a second beside one that is busy in Python."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(5e-5)
    try:
        yield
    finally:
        sys.setswitchinterval(before)
