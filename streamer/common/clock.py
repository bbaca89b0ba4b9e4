"""The one clock behind arrival times, latencies and time-outs."""

import ctypes
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_EPOCH = time.time() - time.perf_counter()
# Names from Windows' processthreadsapi.h.
_CURRENT_PROCESS, _PROCESS_POWER_THROTTLING, _IGNORE_TIMER_RESOLUTION = -1, 4, 0x4


def now() -> float:
    """Seconds since 1970. Unlike `time.time` it never steps, and is fine-grained on Windows."""
    return _EPOCH + time.perf_counter()


@contextmanager
def fine_timers() -> Iterator[None]:
    """Let a 1 ms wait for a socket or a lock last that long. On Windows it would last 16 ms."""
    with ExitStack() as stack:
        if sys.platform == "win32":
            timers = ctypes.WinDLL("winmm")
            timers.timeBeginPeriod(1)
            stack.callback(timers.timeEndPeriod, 1)
            # Unless told not to, Windows 11 ignores this while the process's window is hidden.
            state = (ctypes.c_uint32 * 3)(1, _IGNORE_TIMER_RESOLUTION, 0)  # version, which, off
            ctypes.WinDLL("kernel32").SetProcessInformation(
                ctypes.c_void_p(_CURRENT_PROCESS),
                _PROCESS_POWER_THROTTLING,
                state,
                ctypes.sizeof(state),
            )
        yield
