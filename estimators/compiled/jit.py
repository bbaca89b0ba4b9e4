"""The one way kernels are compiled and cached."""

from __future__ import annotations

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
import numpy as np
import numpy.typing as npt
import platformdirs

from estimators.compiled.dependencies import source_files

Array = npt.NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add only. Reassociation would let a sum depend on how a loop was split, and
# the full fast-math set makes `isnan` false.
_FAST_MATH = {"contract"}
# Sums, minima and maxima over samples vectorise only with these as well.
_VECTOR_MATH = _FAST_MATH | {"reassoc", "nnan", "nsz"}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(
    *, allocates: bool = ..., inline: bool = ..., reduces: bool = ...
) -> Callable[[Function], Function]: ...
def kernel(
    function: Any = None, /, *, allocates: bool = False, inline: bool = False, reduces: bool = False
) -> Any:
    """Compile a function with numba: cached, without the GIL, with numpy's division by zero.

    Kernels are built without reference counting, which otherwise costs more than the maths of a
    pixel. One that creates arrays must say `allocates=True`. `inline` is for small hot helpers.
    `reduces` lets sums be reordered, so it is only for loops over finite numbers whose extent does
    not depend on how the stream was cut.
    """
    if function is None:
        return functools.partial(kernel, allocates=allocates, inline=inline, reduces=reduces)
    compiled = numba.njit(
        nogil=True,
        fastmath=_VECTOR_MATH if reduces else _FAST_MATH,
        error_model="numpy",
        forceinline=inline,
        no_cfunc_wrapper=True,
        _nrt=allocates,
    )(function)
    directory = _cache_directory(function.__module__)
    if directory is not None and not numba.config.DISABLE_JIT:
        # numba reads this setting once, when caching is switched on.
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
        try:
            with contextlib.suppress(RuntimeError):  # Nowhere to write: compile at every start.
                compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = before
    return compiled


def read_only(array: Array) -> Array:
    """Return a read-only view, so that received and home-made arrays share one compiled kernel."""
    view = array.view()
    view.flags.writeable = False
    return view


@functools.cache
def _cache_directory(module: str) -> Path | None:
    """Name the cache after every source a module's kernels can call.

    numba watches only the kernel's own file, and would serve stale code after an upgrade that
    changes a callee.
    """
    root = cache_root()
    if root is None:
        return None
    path = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    if not path.is_file():
        return None
    packages = {
        name: Path(folder)
        for name in ("estimators", module.partition(".")[0])
        for folder in getattr(sys.modules.get(name), "__path__", ())
    }
    digest = hashlib.sha256(f"{np.__version__} {numba.config.BOUNDSCHECK}".encode())
    for file in source_files(module, path, packages):
        digest.update(file.read_bytes())
    return root / "kernels" / digest.hexdigest()[:16]


@functools.cache
def cache_root() -> Path | None:
    """The user's cache folder, or where that is read-only one that lasts as long as the process."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    root = Path(chosen) if chosen else platformdirs.user_cache_path("beamtrack", appauthor=False)
    with contextlib.suppress(OSError):
        (root / "kernels").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root / "kernels").close()
        return root
    with contextlib.suppress(OSError):
        root = Path(tempfile.mkdtemp(prefix="beamtrack-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
        return root
    return None
