"""Compiling ahead of the stream."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from estimators.geometry import Geometry
from estimators.histograms import histogram
from estimators.options import Options
from estimators.registry import live_estimator


def warm_up(names: Iterable[str]) -> None:
    """Compile, or load from the cache, every kernel that these live estimators can need."""
    # A beam that jumps between two levels, for long enough that `auto` takes it for one.
    rng = np.random.default_rng(0)
    rate = np.repeat(np.tile([0.15, 0.6], 24), 100)[:, None]
    counts = (rng.random((len(rate), 32)) < rate) * rng.integers(2, 7, (len(rate), 32))
    histogram(counts[:2].astype(np.uint16))
    histograms = histogram(counts.astype(np.uint8))
    for name in names:
        # So many repeats also make `auto` pool its totals in wide integers.
        for repeats, visits in ((1, histograms.visits), (4096, 256)):
            geometry = Geometry(64, 128, 32, line_repeats=repeats)
            estimator = live_estimator(name, geometry, Options(dose=12.0))
            estimator.push(histograms.cut(0, visits), frame=0, index=1)
            estimator.finish()
