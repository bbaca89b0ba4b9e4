"""What is done in each lane by itself."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import lower_builtin

from estimators.compiled.lanes.lowering import (
    FLOATS,
    INTS,
    LANES,
    MASK,
    VALUES,
    Lanes,
    call,
    compiled_as,
    declare,
    pick,
    spreading,
)

_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))


def _operator(function: Any, generate: Callable[..., Any], kind: Any, result: Any) -> None:
    declare(function, result, lambda *arguments: kind in arguments)
    own = type(kind)
    for arguments in ((own,), (own, own), (own, types.Number), (types.Number, own)):
        lower_builtin(function, *arguments)(spreading(generate))


def _instruction(name: str, *options: str) -> Callable[..., Any]:
    return lambda builder, *vectors: getattr(builder, name)(*options, *vectors)


def _intrinsic(name: str) -> Callable[..., Any]:
    return lambda builder, values: call(builder, f"llvm.{name}.v{LANES}f32", FLOATS, values)


def _define_operators() -> None:
    for name, code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
        for prefix in ("", "i"):
            _operator(getattr(operator, prefix + name), _instruction(code), VALUES, VALUES)
    for name, sign in (("lt", "<"), ("le", "<="), ("eq", "=="), ("ge", ">="), ("gt", ">")):
        _operator(getattr(operator, name), _instruction("fcmp_ordered", sign), VALUES, MASK)
    for name, code in (("and_", "and_"), ("or_", "or_"), ("invert", "not_")):
        _operator(getattr(operator, name), _instruction(code), MASK, MASK)
    _operator(abs, _intrinsic("fabs"), VALUES, VALUES)


_define_operators()


@compiled_as(spreading(lambda _, values: values))
def spread(value: float) -> Lanes:
    return np.full(LANES, value, np.float32)


@compiled_as(spreading(lambda _: FLOATS([float(k) for k in range(LANES)])))
def lane_numbers() -> Lanes:
    return np.arange(LANES, dtype=np.float32)


@compiled_as(spreading(_instruction("select")))
def where(mask: Lanes, chosen: Lanes, other: Lanes) -> Lanes:
    return np.asarray(np.where(mask, chosen, other), np.float32)


@compiled_as(spreading(lambda builder, *both: pick(builder, "<", *both)))
def minimum(first: Lanes, second: Lanes) -> Lanes:
    """The second, if either is NaN."""
    return where(first < second, first, second)


@compiled_as(spreading(lambda builder, *both: pick(builder, ">", *both)))
def maximum(first: Lanes, second: Lanes) -> Lanes:
    """The second, if either is NaN."""
    return where(first > second, first, second)


@compiled_as(spreading(_intrinsic("sqrt")))
def sqrt(values: Lanes) -> Lanes:
    return np.sqrt(values)


@compiled_as(spreading(_intrinsic("floor")))
def floor(values: Lanes) -> Lanes:
    return np.floor(values)


def _log(builder: Any, values: Any) -> Any:
    """The mantissa is brought near 1, where ln m = 2 artanh((m - 1) / (m + 1)) converges fast."""
    bits, shift, one = builder.bitcast(values, INTS), INTS(23), FLOATS(1.0)
    power = builder.ashr(builder.sub(bits, INTS(_ROOT_HALF_BITS)), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), FLOATS)
    ratio = builder.fdiv(builder.fsub(mantissa, one), builder.fadd(mantissa, one))
    square, series = builder.fmul(ratio, ratio), FLOATS(2 / 7)
    for order in (5, 3, 1):
        series = builder.fadd(builder.fmul(series, square), FLOATS(2 / order))
    whole = builder.fmul(builder.sitofp(power, FLOATS), FLOATS(math.log(2)))
    return builder.fadd(builder.fmul(series, ratio), whole)


@compiled_as(spreading(_log))
def log(values: Lanes) -> Lanes:
    """Of positive, normal numbers. Any other gives a finite number that means nothing."""
    return np.log(maximum(values, np.finfo(np.float32).tiny))
