"""Working space for a batch of visits, one to each lane of the vector registers.

It is one record whose fields are columns. Loops over the lanes always run through all of them, so a
visit meets the same instructions, and gets the same bits, wherever it falls in a batch.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from estimators.histograms import Histograms
from estimators.jit import Array, kernel
from estimators.likelihood import Expansion, expand

BATCH = 64


def columns(*names: str) -> list[Any]:
    """Return the fields of a space: a visit's sums and expansion, and further columns."""
    return [
        (name, "f8", BATCH) for name in ("total", "hits", "samples", *Expansion._fields, *names)
    ]


@kernel(inline=True)
def load(lanes: Any, histograms: Histograms, first: int, count: int) -> None:
    """Copy in the sums of `count` visits from `first` on."""
    for j in range(count):
        k = np.uint64(first + j)
        lanes["total"][j], lanes["hits"][j] = histograms.total[k], histograms.hits[k]
        lanes["samples"][j] = histograms.samples[k]


@kernel(inline=True)
def expand_all(lanes: Any, table: Array, histograms: Histograms, first: int, count: int) -> None:
    """Expand those visits' likelihoods near the column `u`."""
    for j in range(count):
        e = expand(table, histograms, first + j, lanes["u"][j])
        lanes["u"][j], lanes["g"][j], lanes["d1"][j] = e.u, e.g, e.d1
        lanes["d2"][j], lanes["d3"][j], lanes["d4"][j] = e.d2, e.d3, e.d4
        lanes["d5"][j], lanes["d6"][j], lanes["d7"][j] = e.d5, e.d6, e.d7


@kernel(inline=True)
def expansion_in(lanes: Any, j: int) -> Expansion:
    return Expansion(
        lanes["u"][j], lanes["g"][j], lanes["d1"][j], lanes["d2"][j], lanes["d3"][j],
        lanes["d4"][j], lanes["d5"][j], lanes["d6"][j], lanes["d7"][j],
    )  # fmt: skip
