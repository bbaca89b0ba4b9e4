"""Sixteen single-precision numbers that a kernel works on at once.

They serve loops that the compiler vectorises badly or not at all: short ones, searches and
look-ups. The usual operators apply, and a number counts as itself in every lane. The code is
generic LLVM, so it becomes AVX-512, AVX2, SSE2 or NEON as the processor allows. Each function's
Python body says what it does, and runs under NUMBA_DISABLE_JIT=1.

Looking up a cubic in a table, for example, takes 0.55 ns a value with `gather` and 1.1 ns in a
plain loop, on one AMD EPYC core with AVX-512.
"""

from estimators.compiled.lanes.across import (
    any_of,
    highest,
    lane,
    lowest,
    pair_sums,
    running_sums,
    shifted,
    total,
    totals,
)
from estimators.compiled.lanes.elementwise import (
    floor,
    lane_numbers,
    log,
    maximum,
    minimum,
    spread,
    sqrt,
    where,
)
from estimators.compiled.lanes.lowering import LANES, Lanes
from estimators.compiled.lanes.memory import gather, load, products, store

__all__ = [
    "LANES",
    "Lanes",
    "any_of",
    "floor",
    "gather",
    "highest",
    "lane",
    "lane_numbers",
    "load",
    "log",
    "lowest",
    "maximum",
    "minimum",
    "pair_sums",
    "products",
    "running_sums",
    "shifted",
    "spread",
    "sqrt",
    "store",
    "total",
    "totals",
    "where",
]
