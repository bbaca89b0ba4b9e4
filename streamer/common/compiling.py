"""Telling the user that a command is slow because it compiles."""

from __future__ import annotations

import logging
import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

NOTICE = "Compiling the kernels for their first use, for up to a minute; later runs use the cache"
# The first two log each kernel that their cache lacks. The third logs when it starts compilers.
_LOGGERS = ("estimators.compiled.cache", "instrument_sim.cache", "streamer.service.kernels")
# Compiling that resumes after a break of this long gets a new notice.
_AGAIN_S = 60.0


class _Notice(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._last = -math.inf

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm  # which prints above any progress bar

        last, self._last = self._last, time.monotonic()
        if self._last - last > _AGAIN_S:
            tqdm.write(NOTICE, sys.stderr)


@contextmanager
def notice() -> Iterator[None]:
    """Print a line to standard error when this process begins to compile."""
    handler = _Notice()
    before = {log: (log.level, log.propagate) for log in map(logging.getLogger, _LOGGERS)}
    for log in before:
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        log.propagate = False
    try:
        yield
    finally:
        for log, (level, propagate) in before.items():
            log.propagate = propagate
            log.removeHandler(handler)
            log.setLevel(level)
