"""Getting the kernels ready before the stream starts.

Compiling leaves some 200 MB behind in a process for good. So when the cache is cold, child
processes fill it, and the service only loads the result.
"""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from llvmlite.binding import get_host_cpu_name
from numba.core import event

from estimators.compiled.cache import cache_root, package_folder
from estimators.compiled.cores import usable_cores
from estimators.registry import WAVEFORM_METHODS
from streamer.service.compilers import Compilers, KernelSet

log = logging.getLogger(__name__)

# Each takes its own memory, and the tracker's kernels can only be compiled one after the other.
_MOST_CHILDREN = 2
_begun: list[Compilers] = []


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


def begin(names: Sequence[str]) -> None:
    """If the cache is empty, start on the usual kernels now. `warm_up` will wait for them."""
    if (root := cache_root()) and not any(root.glob("kernels/*/*.kernel")):
        _begun.append(_compile(KernelSet(tuple(names), usual=True)))


def warm_up(names: Sequence[str], *, waveforms: bool = True, rare: bool = True) -> None:
    """Load every kernel that these live estimators and health can need.

    Without the `rare` ones, those follow in the background. A stream that needs one before then
    has to wait for it.
    """
    KernelSet(tuple(names)).import_ahead()
    while _begun:
        _begun.pop().wait()
    on_waveforms = _taking_waveforms(names) if waveforms else ()
    _load_or_compile(KernelSet(tuple(names), usual=True, rare=rare, on_waveforms=on_waveforms))
    if not (rare or _is_loaded(rest := KernelSet(tuple(names), rare=True))):
        Compilers(rest, 1, background=True)


def warm_up_waveforms(names: Sequence[str]) -> None:
    """Load what `warm_up` leaves out without `waveforms`."""
    _load_or_compile(KernelSet(on_waveforms=_taking_waveforms(names)))


def compile_ahead(names: Sequence[str]) -> None:
    """Start filling the cache for waveforms, with what processor time is spare, unless it is."""
    on_waveforms = _taking_waveforms(names)
    if on_waveforms and (mark := _mark(on_waveforms)) and not mark.exists():
        log.info("Compiling for waveforms in the background; wait for its end before sending any")
        compilers = Compilers(KernelSet(on_waveforms=on_waveforms), 1, background=True)
        threading.Thread(target=_await, args=[compilers, on_waveforms], daemon=True).start()


def _await(compilers: Compilers, on_waveforms: Sequence[str]) -> None:
    if compilers.wait():
        _set_mark(on_waveforms)
        log.info("The kernels for waveforms are compiled")


def _taking_waveforms(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for name in names if name in WAVEFORM_METHODS)


def _compile(kernel_set: KernelSet) -> Compilers:
    log.info("Compiling the kernels, for up to a minute; later starts use the cache")
    return Compilers(kernel_set, min(usable_cores(), _MOST_CHILDREN))


def _load_or_compile(kernel_set: KernelSet) -> None:
    if not _is_loaded(kernel_set):
        _compile(kernel_set).wait()
        kernel_set.run()  # Whatever they could not do is done here.
    _set_mark(kernel_set.on_waveforms)


def _is_loaded(kernel_set: KernelSet) -> bool:
    """Load its kernels, as far as the cache has them."""
    try:
        with event.install_listener("numba:compile", _StopAtFirstCompile()):
            kernel_set.run()
    except _NotCached:
        return False
    return True


def _mark(names: Sequence[str]) -> Path | None:
    """A file that says that the cache holds these methods' kernels for waveforms."""
    folder = package_folder()
    return folder and folder / "+".join([*names, get_host_cpu_name()])


def _set_mark(names: Sequence[str]) -> None:
    if names and (mark := _mark(names)):
        with contextlib.suppress(OSError):
            mark.parent.mkdir(exist_ok=True)
            mark.touch()
