"""Getting the kernels ready before the stream starts.

Compiling leaves some 200 MB behind in a process for good. So when the cache is cold, two child
processes fill it, and the service only loads the result.
"""

from __future__ import annotations

import atexit
import contextlib
import gc
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import Any

from numba.core import event

import estimators
from estimators.compiled.cache import cache_root
from estimators.registry import WAVEFORM_METHODS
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


def warm_up(names: Sequence[str], *, waveforms: bool = True) -> None:
    """Load every kernel that these live estimators and health can need."""
    on_waveforms = [name for name in names if waveforms and name in WAVEFORM_METHODS]
    try:
        with event.install_listener("numba:compile", _StopAtFirstCompile()):
            _load(names, on_waveforms)
    except _NotCached:
        log.info("Compiling the kernels, for up to half a minute; later starts use the cache")
        _compile_in_children(names, on_waveforms)
        _load(names, on_waveforms)  # Whatever they could not do is done here.


def _load(names: Sequence[str], on_waveforms: Sequence[str]) -> None:
    estimators.warm_up(names)
    _load_for_waveforms(on_waveforms)
    health.warm_up()


def _load_for_waveforms(names: Sequence[str]) -> None:
    if names:
        from estimators._warm_up_waveforms import warm_up_waveforms

        warm_up_waveforms(names)


def _compile_in_children(names: Sequence[str], on_waveforms: Sequence[str]) -> None:
    if (cache := cache_root()) is None:
        return
    # -P and this path make a child import the very sources that this process did.
    settings = {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": os.pathsep.join(sys.path)}
    quiet, lists = subprocess.DEVNULL, (" ".join(names), " ".join(on_waveforms))
    # Leaving the stack waits for both.
    with contextlib.suppress(OSError), contextlib.ExitStack() as children:
        for half in ("first", "second"):
            command = [sys.executable, "-P", "-m", __name__, half, *lists]
            child = subprocess.Popen(command, env=os.environ | settings, stdout=quiet, stderr=quiet)
            atexit.register(children.enter_context(child).kill)


def _compile(half: str, names: Sequence[str], on_waveforms: Sequence[str]) -> None:
    """The first child gets to the second's kernels last, and by then finds them in the cache."""
    gc.disable()  # The compiler would spend a sixth of its time in it.
    if half == "first":
        estimators.warm_up(names)
        health.warm_up()
        return
    if "auto" in names:
        from estimators._warm_up import warm_up_later_stages

        warm_up_later_stages()
    _load_for_waveforms(on_waveforms)
    health.warm_up()


if __name__ == "__main__":
    _compile(sys.argv[1], sys.argv[2].split(), sys.argv[3].split())
    os._exit(0)  # Tidying up after the compiler takes a second.
