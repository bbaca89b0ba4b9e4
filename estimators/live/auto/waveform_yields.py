"""The yield from a waveform's sums, of one frame or pooled over many."""

from __future__ import annotations

import math

import numpy as np

from estimators.band import BRIGHTEST
from estimators.compiled.jit import Array, kernel
from estimators.pulses.equations import Table
from estimators.pulses.fit import eta_given_lam
from estimators.pulses.reducer import Reducer
from estimators.pulses.sums import SIZE, Sums


class SumPooling:
    """Adds up sums. Visits without a beam figure count only where there is no other."""

    kind = np.dtype(
        [("statistics", "f4", SIZE)]
        + [(name, "f4") for name in ("total", "samples", "dose", "plain_total", "plain_dose")]
    )

    def __init__(self, reducer: Reducer) -> None:
        self._reducer = reducer

    def add(self, new: Sums, dose: Array, pools: Array) -> dict[str, Array]:
        pooled, (summed, plain) = Sums.zeros(len(pools)), np.empty((2, len(pools)))
        _accumulate(new.statistics, new.total, new.samples, dose, pools, pooled, summed, plain)
        eta = yields(self._reducer.table, pooled, summed, np.zeros(len(pools)))[0]
        return {"eta": np.where(summed > 0, eta, plain.clip(0, BRIGHTEST)), "dose": summed}


def yields(table: Table | None, sums: Sums, dose: Array, dose_sd: Array) -> tuple[Array, Array]:
    if table is None:
        return np.full(sums.visits, np.nan), np.full(sums.visits, np.nan)
    return eta_given_lam(table, sums, np.ascontiguousarray(dose), dose_sd)


@kernel
def _accumulate(
    statistics: Array,
    total: Array,
    samples: Array,
    dose: Array,
    pools: Array,
    out: Sums,
    summed: Array,
    plain: Array,
) -> None:
    """Add to the pools, and write out their sums, their dose and their conventional yield."""
    for k in range(len(pools)):
        own = pools[k]
        if dose[k, 0] > 0:
            for s in range(SIZE):
                own["statistics"][s] += statistics[k, s]
            own["total"] += total[k]
            own["samples"] += samples[k]
            own["dose"] += dose[k, 0]
        elif dose[k, 1] > 0:
            own["plain_total"] += total[k]
            own["plain_dose"] += dose[k, 1]
        for s in range(SIZE):
            out.statistics[k, s] = own["statistics"][s]
        out.total[k], out.samples[k] = own["total"], own["samples"]
        summed[k] = own["dose"] if own["dose"] > 0 else math.nan
        plain[k] = own["plain_total"] / own["plain_dose"]
