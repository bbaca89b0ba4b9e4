"""Getting the kernels ready before the stream starts.

Compiling leaves some 200 MB behind in a process for good. So when the cache is cold, a child
process fills it, and the service only loads the result.
"""

from __future__ import annotations

import atexit
import contextlib
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import Any

from numba.core import event

import estimators
from estimators.jit import cache_root
from streamer import health

log = logging.getLogger(__name__)


class _NotCached(BaseException):
    """Not an `Exception`, so that numba lets it through untouched."""


class _StopAtFirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, _: Any) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCached

    def on_end(self, _: Any) -> None:
        pass


def warm_up(names: Sequence[str]) -> None:
    """Load every kernel that these live estimators and health can need."""
    try:
        with event.install_listener("numba:compile", _StopAtFirstCompile()):
            _load(names)
    except _NotCached:
        log.info("Compiling the kernels, which takes about 20 s; later starts use the cache")
        _compile_in_child(names)
        _load(names)  # Whatever the child could not do is done here.


def _load(names: Sequence[str]) -> None:
    estimators.warm_up(names)
    health.warm_up()


def _compile_in_child(names: Sequence[str]) -> None:
    if (cache := cache_root()) is None:
        return
    # -P and this path make the child import the very sources that this process did.
    settings = {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": os.pathsep.join(sys.path)}
    command, quiet = [sys.executable, "-P", "-m", __name__, *names], subprocess.DEVNULL
    with (
        contextlib.suppress(OSError),
        subprocess.Popen(command, env=os.environ | settings, stdout=quiet, stderr=quiet) as child,
    ):
        atexit.register(child.kill)
        child.wait()


if __name__ == "__main__":
    _load(sys.argv[1:])
