"""What combines one lane with others. Sums are taken in the same order on every processor."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from estimators.compiled.lanes.lowering import (
    FLOATS,
    INT,
    LANES,
    Lanes,
    compiled_as,
    pick,
    shuffle,
    spreading,
)


def _pair_sums(builder: Any, first: Any, second: Any) -> Any:
    even, odd = (shuffle(builder, first, second, range(k, 2 * LANES, 2)) for k in (0, 1))
    return builder.fadd(even, odd)


def add_up_each(builder: Any, *vectors: Any) -> Any:
    """Generate `totals`. Two vectors share each addition, which makes it cheaper than `total`."""
    for _ in range(LANES.bit_length() - 1):
        vectors += (FLOATS(None),) * (len(vectors) % 2)
        vectors = tuple(_pair_sums(builder, *vectors[k : k + 2]) for k in range(0, len(vectors), 2))
    return vectors[0]


def _folding(combine: Callable[..., Any]) -> Callable[..., Any]:
    def generate(builder: Any, values: Any) -> Any:
        while half := values.type.count // 2:
            halves = (shuffle(builder, values, values, range(k, k + half)) for k in (0, half))
            values = combine(builder, *halves)
        return builder.extract_element(values, INT(0))

    return spreading(generate)


@compiled_as(spreading(_pair_sums))
def pair_sums(first: Lanes, second: Lanes) -> Lanes:
    return np.append(first, second).reshape(LANES, 2).sum(axis=1)


@compiled_as(spreading(add_up_each))
def totals(*vectors: Lanes) -> Lanes:
    """Lane k holds the total of the kth vector, and the lanes that are left over hold 0."""
    return np.pad(np.sum(vectors, axis=1), (0, LANES - len(vectors)))


@compiled_as(_folding(lambda builder, *both: builder.fadd(*both)), types.float32)
def total(values: Lanes) -> Any:
    return values.sum()


@compiled_as(_folding(lambda builder, *both: pick(builder, "<", *both)), types.float32)
def lowest(values: Lanes) -> Any:
    return values.min()


@compiled_as(_folding(lambda builder, *both: pick(builder, ">", *both)), types.float32)
def highest(values: Lanes) -> Any:
    return values.max()


def _any_of(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


@compiled_as(spreading(_any_of), types.boolean)
def any_of(mask: Lanes) -> bool:
    return bool(mask.any())


@compiled_as(lambda _, builder, __, arguments: builder.extract_element(*arguments), types.float32)
def lane(values: Lanes, number: int) -> Any:
    return values[number]


def _running_sums(builder: Any, values: Any) -> Any:
    for step in (2**k for k in range(LANES.bit_length() - 1)):
        earlier = shuffle(builder, FLOATS(None), values, range(LANES - step, 2 * LANES - step))
        values = builder.fadd(values, earlier)
    return values


@compiled_as(spreading(_running_sums))
def running_sums(values: Lanes) -> Lanes:
    return np.cumsum(values)


def _shifted(builder: Any, earlier: Any, values: Any) -> Any:
    return shuffle(builder, earlier, values, range(LANES - 1, 2 * LANES - 1))


@compiled_as(spreading(_shifted))
def shifted(earlier: Lanes, values: Lanes) -> Lanes:
    """Each value's predecessor, if `values` follow on `earlier`."""
    return np.append(earlier[-1], values[:-1])
