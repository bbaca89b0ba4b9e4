"""Lanes from and to contiguous arrays, which count as flat. Nothing past an array's end is touched.

Places must not be negative.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError

from estimators.compiled.jit import Array
from estimators.compiled.lanes.across import add_up_each, totals
from estimators.compiled.lanes.lowering import (
    FLOATS,
    INT,
    INTS,
    LANES,
    VALUES,
    WORD,
    Lanes,
    broadcast,
    call,
    compiled_as,
    pick,
    shuffle,
)

_QUAD = 4


class _Place:
    """Generates the access to an array's elements from `at` on."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any, at: Any) -> None:
        own = _contiguous(context, builder, kind, array)
        self._builder, self._dtype = builder, kind.dtype
        self._vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
        self._pointer = builder.bitcast(builder.gep(own.data, [at]), self._vector.as_pointer())
        self._left = builder.sub(own.nitems, at)
        letter = "f" if isinstance(kind.dtype, types.Float) else "i"
        self._suffix = f"v{LANES}{letter}{kind.dtype.bitwidth}.p0"

    def load(self, count: Any = None) -> Any:
        builder, vector, pointer = self._builder, self._vector, self._pointer
        slot = cgutils.alloca_once(builder, vector)

        def masked(mask: Any) -> None:
            name = f"llvm.masked.load.{self._suffix}"
            builder.store(call(builder, name, vector, pointer, INT(1), mask, vector(None)), slot)

        self._access(
            count, lambda: builder.store(builder.load(pointer, align=1, typ=vector), slot), masked
        )
        if isinstance(self._dtype, types.Float):
            return builder.fptrunc(builder.load(slot), FLOATS)
        return (builder.sitofp if self._dtype.signed else builder.uitofp)(
            builder.load(slot), FLOATS
        )

    def store(self, values: Any, count: Any = None) -> None:
        builder, pointer, name = self._builder, self._pointer, f"llvm.masked.store.{self._suffix}"
        values = builder.fpext(values, self._vector)
        self._access(
            count,
            lambda: builder.store(values, pointer, align=1),
            lambda mask: call(builder, name, ir.VoidType(), values, pointer, INT(1), mask),
        )

    def _access(self, count: Any, whole: Callable[[], Any], masked: Callable[[Any], Any]) -> None:
        """A mask that is only known at run time is slow on NEON, so it is kept for the end."""
        builder = self._builder

        def first(number: Any) -> Any:
            limit = broadcast(builder, builder.trunc(number, INT))
            return builder.icmp_signed("<", INTS(list(range(LANES))), limit)

        if count is not None:
            masked(first(count))
            return
        fits = builder.icmp_signed(">=", self._left, WORD(LANES))
        with builder.if_else(fits, likely=True) as (inside, at_end):
            with inside:
                whole()
            with at_end:
                masked(first(self._left))


def _contiguous(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    if kind.layout != "C":
        raise TypingError(f"lanes need a contiguous array, not {kind}")
    return context.make_array(kind)(context, builder, array)


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _Place(context, builder, signature.args[0], *arguments[:2]).load(*arguments[2:])


@compiled_as(_load)
def load(array: Array, at: int, count: int = LANES, /) -> Lanes:
    """Numbers of any type, and 0 past the end. If a `count` is given, so many must be there."""
    values = array.reshape(-1)[at : at + count].astype(np.float32)
    return np.pad(values, (0, LANES - len(values)))


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _Place(context, builder, signature.args[0], *arguments[:2]).store(*arguments[2:])
    return context.get_dummy_value()


@compiled_as(_store, types.none)
def store(array: Array, at: int, values: Lanes, count: int = LANES, /) -> None:
    """Into floats, as far as they reach. If a `count` is given, so many must be there."""
    room = array.reshape(-1)[at : at + count]
    room[:] = values[: len(room)]


def _products(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, (matrix, values) = signature.args[0], arguments
    rows, columns = kind.shape
    places = [_Place(context, builder, kind, matrix, WORD(k * columns)) for k in range(rows)]
    terms = [builder.fmul(place.load(WORD(columns)), values) for place in places]
    return add_up_each(builder, *terms)


@compiled_as(_products)
def products(matrix: Array, values: Lanes) -> Lanes:
    """The product of a matrix, which is a record's field, with as many lanes as it has columns."""
    return totals(*(load(row, 0) * values for row in matrix))


def _gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, (array, numbers, column) = signature.args[0], arguments
    own = _contiguous(context, builder, kind, array)
    if isinstance(kind.dtype, types.Record):
        rows, length = own.nitems, WORD(kind.dtype.size // 4)
    else:
        rows, length = cgutils.unpack_tuple(builder, own.shape)
    last = broadcast(builder, builder.sitofp(builder.sub(rows, WORD(1)), FLOATS.element))
    numbers = pick(builder, "<", pick(builder, ">", numbers, FLOATS(0.0)), last)
    starts = builder.mul(
        builder.fptosi(numbers, INTS), broadcast(builder, builder.trunc(length, INT))
    )
    data = builder.gep(builder.bitcast(own.data, FLOATS.element.as_pointer()), [column])
    quad = ir.VectorType(FLOATS.element, _QUAD)

    def joined(lanes: range) -> Any:
        if len(lanes) > 1:
            halves = joined(lanes[: len(lanes) // 2]), joined(lanes[len(lanes) // 2 :])
            return shuffle(builder, *halves, range(_QUAD * len(lanes)))
        start = builder.zext(builder.extract_element(starts, INT(lanes[0])), WORD)
        pointer = builder.bitcast(builder.gep(data, [start]), quad.as_pointer())
        return builder.load(pointer, align=4, typ=quad)

    def interleaved(first: Any, second: Any, places: tuple[int, ...]) -> Any:
        return shuffle(builder, first, second, [k + p for k in range(0, LANES, 4) for p in places])

    # Each run of four lanes is transposed by itself, which every processor does quickly.
    a, b, c, d = (joined(range(k, LANES, _QUAD)) for k in range(_QUAD))
    columns = []
    for k in (0, 2):
        pairs = [
            interleaved(*two, (k, LANES + k, k + 1, LANES + k + 1)) for two in ((a, b), (c, d))
        ]
        columns += [interleaved(*pairs, (j, j + 1, LANES + j, LANES + j + 1)) for j in (0, 2)]  # type: ignore[call-arg]
    return context.make_tuple(builder, signature.return_type, columns)


@compiled_as(_gather, types.UniTuple(VALUES, _QUAD))
def gather(array: Array, numbers: Lanes, column: int) -> tuple[Lanes, ...]:
    """Four columns, from `column` on, of the rows or records with these `numbers`.

    They hold only float32, and there is at least one. Where one does not exist, the nearest serves.
    """
    rows = array.reshape(-1, 1).view(np.float32) if array.dtype.names else array
    places = np.nan_to_num(numbers).clip(0, len(rows) - 1).astype(int)
    return tuple(rows[places, column : column + _QUAD].T)
