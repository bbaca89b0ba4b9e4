"""The one clock behind arrival times, latencies and time-outs."""

import time

_EPOCH = time.time() - time.perf_counter()


def now() -> float:
    """Seconds since 1970. Unlike `time.time` it never steps, and is fine-grained on Windows."""
    return _EPOCH + time.perf_counter()
