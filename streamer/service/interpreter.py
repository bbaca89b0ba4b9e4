"""Settings of the whole interpreter, for a process that does nothing but serve."""

from __future__ import annotations

import gc
import sys

import zmq

from streamer.common.memory import keep_free_memory

_EAGER_S = 5e-5


def tune_interpreter() -> None:
    """Call once the kernels are loaded."""
    # Numba leaves so many objects that each full collection would delay a row by 50 ms.
    gc.freeze()
    keep_free_memory()
    # By default a thread that wants the interpreter waits 5 ms for it, again and again.
    sys.setswitchinterval(0.001)
    # pyzmq sets `more` on every frame through a Python method that is there for its draft options.
    # That is half the cost of receiving a small frame.
    zmq.Frame.__setattr__ = object.__setattr__  # type: ignore[method-assign, assignment]


class Switching:
    """While `eager`, a thread can read a thousand messages a second beside one busy in Python."""

    def __init__(self) -> None:
        self._usual: float | None = None

    def set(self, *, eager: bool) -> None:
        if not eager and self._usual is None:
            return
        # Anything longer is the setting of someone else, made meanwhile.
        if (interval := sys.getswitchinterval()) > 2 * _EAGER_S:
            self._usual = interval
        if eager:
            sys.setswitchinterval(_EAGER_S)
        elif self._usual is not None:
            sys.setswitchinterval(self._usual)
            self._usual = None
