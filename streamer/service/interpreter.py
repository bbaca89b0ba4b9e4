"""Settings of the whole interpreter, for a process that does nothing but serve."""

from __future__ import annotations

import gc
import sys

from streamer.common.memory import keep_free_memory

# The interpreter's switch interval while input is at risk of being dropped.
_EAGER_S = 5e-5
# Collections of the middle generation between two full ones, while those are put off.
_RARELY = 10_000


def tune_interpreter() -> None:
    """Call once the kernels are loaded."""
    # Numba leaves so many objects that each full collection would delay a row by 50 ms.
    gc.freeze()
    keep_free_memory()
    # By default a thread that wants the interpreter waits 5 ms for it, again and again.
    sys.setswitchinterval(0.001)


class Switching:
    """Shortens the switch interval while `eager`, and puts it back afterwards.

    The receiver can then read a thousand messages a second beside a thread that is busy in Python.
    """

    def __init__(self) -> None:
        self._usual: float | None = None

    def set(self, *, eager: bool) -> None:
        if not eager and self._usual is None:
            return
        # A longer interval is not ours, so it is the one to go back to.
        if (interval := sys.getswitchinterval()) > 2 * _EAGER_S:
            self._usual = interval
        if eager:
            sys.setswitchinterval(_EAGER_S)
        elif self._usual is not None:
            sys.setswitchinterval(self._usual)
            self._usual = None


class FullCollections:
    """Puts off the garbage collector's full passes, and allows them again afterwards.

    Each visits every message in the backlog with all threads stopped, for a tenth of a second and
    more. A sender of small blocks drops them in that time.
    """

    def __init__(self) -> None:
        self._usual: tuple[int, ...] | None = None

    def set(self, *, rare: bool) -> None:
        if rare and self._usual is None:
            self._usual = gc.get_threshold()
            gc.set_threshold(*self._usual[:2], _RARELY)
        elif not rare and self._usual is not None:
            gc.set_threshold(*self._usual)
            self._usual = None
