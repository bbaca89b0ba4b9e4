"""The one way kernels are compiled and cached."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba
import numpy.typing as npt

from estimators.compiled.cache import KernelCache, source_key
from estimators.compiled.callee import Kernel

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
    if numba.config.DISABLE_JIT:
        return function
    options = {
        "nopython": True,
        "boundscheck": None,
        "nogil": True,
        "fastmath": _VECTOR_MATH if reduces else _FAST_MATH,
        "error_model": "numpy",
        "forceinline": inline,
        "no_cfunc_wrapper": True,
        "_nrt": allocates,
    }
    compiled = Kernel(function, options)
    if key := source_key(function.__module__):
        compiled._cache = KernelCache(function, key)  # where `enable_caching` puts numba's own
    return compiled


def read_only(array: Array) -> Array:
    """Return a read-only view, so that received and home-made arrays share one compiled kernel."""
    view = array.view()
    view.flags.writeable = False
    return view
