"""Asking the processor for memory that a kernel will read later."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types

from estimators.compiled.jit import Array
from estimators.compiled.lanes.lowering import INT, call, compiled_as

CACHE_LINE = 64  # bytes
_READ, _SECOND_LEVEL, _DATA = 0, 2, 1


def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    place = builder.gep(data, [arguments[1]])
    call(
        builder, "llvm.prefetch.p0", ir.VoidType(), place, *map(INT, (_READ, _SECOND_LEVEL, _DATA))
    )
    return context.get_dummy_value()


@compiled_as(_prefetch, types.none)
def prefetch(array: Array, at: int) -> None:
    """Start to load an element into the cache. This changes no result, and cannot fail."""
