"""Getting the kernels ready before the stream starts.

Compiling leaves some 200 MB behind in a process for good. So when the cache is cold, child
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
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite.binding import get_host_cpu_name
from numba.core import event

import estimators
from estimators.compiled.cache import cache_root, package_folder
from estimators.registry import WAVEFORM_METHODS
from streamer import health

log = logging.getLogger(__name__)


class _Job(NamedTuple):
    """A child's `part` of the compiling, for these estimators of counts and of waveforms."""

    part: str
    names: tuple[str, ...]
    on_waveforms: tuple[str, ...] = ()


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
    on_waveforms = _taking_waveforms(names) if waveforms else ()
    jobs = (_Job("first", tuple(names)), _Job("second", tuple(names), on_waveforms))
    _load_or_compile(partial(_load, names, on_waveforms), jobs)


def warm_up_waveforms(names: Sequence[str]) -> None:
    """Load what `warm_up` leaves out without `waveforms`."""
    on_waveforms = _taking_waveforms(names)
    _load_or_compile(partial(_load_for_waveforms, on_waveforms), [_Job("second", (), on_waveforms)])


def compile_ahead(names: Sequence[str]) -> None:
    """Start filling the cache for waveforms, with what processor time is spare, unless it is."""
    on_waveforms = _taking_waveforms(names)
    if on_waveforms and (mark := _mark(on_waveforms)) and not mark.exists():
        log.info("Compiling for waveforms in the background; wait a minute before sending any")
        _child(_Job("ahead", (), on_waveforms))


def _taking_waveforms(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for name in names if name in WAVEFORM_METHODS)


def _load_or_compile(load: Callable[[], None], jobs: Sequence[_Job]) -> None:
    try:
        with event.install_listener("numba:compile", _StopAtFirstCompile()):
            load()
    except _NotCached:
        log.info("Compiling the kernels, for up to a minute; later starts use the cache")
        for child in filter(None, [_child(job) for job in jobs]):
            child.wait()
        load()  # Whatever they could not do is done here.


def _load(names: Sequence[str], on_waveforms: Sequence[str]) -> None:
    estimators.warm_up(names)
    _load_for_waveforms(on_waveforms)
    health.warm_up()


def _load_for_waveforms(names: Sequence[str]) -> None:
    if names:
        from estimators._warm_up_waveforms import warm_up_waveforms

        warm_up_waveforms(names)
        if mark := _mark(names):
            with contextlib.suppress(OSError):
                mark.parent.mkdir(exist_ok=True)
                mark.touch()


def _mark(names: Sequence[str]) -> Path | None:
    """A file that says that the cache holds these methods' kernels for waveforms."""
    folder = package_folder()
    return folder and folder / "+".join([*names, get_host_cpu_name()])


@cache
def _child(job: _Job) -> subprocess.Popen[bytes] | None:
    if (root := cache_root()) is None:
        return None
    # -P and this path make a child import the very sources that this process did.
    settings = {"NUMBA_CACHE_DIR": str(root), "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", __name__, job.part, *map(" ".join, job[1:])]
    quiet = subprocess.DEVNULL
    try:
        child = subprocess.Popen(command, env=os.environ | settings, stdout=quiet, stderr=quiet)
    except OSError:
        return None
    atexit.register(child.wait)
    atexit.register(child.kill)
    return child


def _compile(part: str, names: Sequence[str], on_waveforms: Sequence[str]) -> None:
    """The first child gets to the second's kernels last, and by then finds them in the cache."""
    gc.disable()  # The compiler would spend a sixth of its time in it.
    if part == "ahead" and sys.platform != "win32":
        os.nice(19)
    if part == "first":
        estimators.warm_up(names)
    elif "auto" in names:
        from estimators._warm_up import warm_up_later_stages

        warm_up_later_stages()
    _load_for_waveforms(on_waveforms)
    health.warm_up()


if __name__ == "__main__":
    _compile(sys.argv[1], sys.argv[2].split(), sys.argv[3].split())
    os._exit(0)  # Tidying up after the compiler takes a second.
