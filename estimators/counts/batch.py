"""Working space for a batch of visits, one to each lane of the vector registers.

It is one record whose fields are columns. Loops over the lanes always run through all of them, so
a visit meets the same instructions, and gets the same bits, wherever it falls in a batch.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.counts.histograms import Histograms
from estimators.counts.likelihood import Expansion, expand

BATCH = 64


def columns(*names: str) -> list[Any]:
    """Return the fields of a space: a visit's number, sums and expansion, and further columns."""
    figures = ("total", "hits", "samples", *Expansion._fields, *names)
    return [("visit", "i8", BATCH), *((name, "f8", BATCH) for name in figures)]


@kernel(inline=True)
def load_visit(lanes: Any, j: int, histograms: Histograms, visit: int) -> None:
    k = np.uint64(visit)
    lanes["visit"][j], lanes["total"][j] = visit, histograms.total[k]
    lanes["hits"][j], lanes["samples"][j] = histograms.hits[k], histograms.samples[k]


@kernel(inline=True)
def load(lanes: Any, histograms: Histograms, first: int, count: int) -> None:
    """Copy in the sums of `count` visits from `first` on."""
    for j in range(count):
        load_visit(lanes, j, histograms, first + j)


@kernel(inline=True)
def expand_all(lanes: Any, table: Array, histograms: Histograms, count: int) -> None:
    """Expand the loaded visits' likelihoods near the column `u`."""
    for j in range(count):
        e = expand(table, histograms, lanes["visit"][j], lanes["u"][j])
        lanes["u"][j], lanes["g"][j], lanes["d1"][j] = e.u, e.g, e.d1
        lanes["d2"][j], lanes["d3"][j], lanes["d4"][j] = e.d2, e.d3, e.d4
        lanes["d5"][j], lanes["d6"][j], lanes["d7"][j] = e.d5, e.d6, e.d7


@kernel(inline=True)
def expansion_in(lanes: Any, j: int) -> Expansion:
    return Expansion(
        lanes["u"][j], lanes["g"][j], lanes["d1"][j], lanes["d2"][j], lanes["d3"][j],
        lanes["d4"][j], lanes["d5"][j], lanes["d6"][j], lanes["d7"][j],
    )  # fmt: skip
