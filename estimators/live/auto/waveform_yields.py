"""The yield from a waveform's sums, of one frame or pooled over many."""

from __future__ import annotations

import math

import numpy as np

from estimators.band import BRIGHTEST
from estimators.compiled.jit import Array, kernel
from estimators.emission import Correction
from estimators.image.pooling import corrected
from estimators.pulses.equations import Table
from estimators.pulses.reducer import Reducer
from estimators.pulses.sums import SIZE, Sums
from estimators.pulses.yield_fit import eta_given_lam


class SumPooling:
    """Adds up sums. Visits without a beam figure count only where there is no other."""

    kind = np.dtype(
        [("statistics", "f4", SIZE)]
        + [(name, "f4") for name in ("total", "samples", "dose")]
        + [(name, "f4") for name in ("plain_total", "plain_dose", "plain_variance")]
    )

    def __init__(self, reducer: Reducer) -> None:
        self._reducer = reducer

    def add(self, new: Sums, dose: Array, source: Array, pools: Array) -> None:
        detector, per_electron = self._reducer.detector, math.nan
        if self._reducer.table is not None and detector is not None:
            per_electron = 1.0 + detector.height_spread**2
        _accumulate(new, dose, source, per_electron, pools)

    def fit(self, pools: Array, correction: Correction) -> dict[str, Array]:
        pooled, (summed, plain) = Sums.empty(len(pools)), np.empty((2, len(pools)))
        _write_out(pools, pooled, summed, plain)
        summed *= correction.unit
        table = self._reducer.table_for(correction.excess)
        eta, eta_sd = yields(table, pooled, summed, np.zeros(len(pools)))
        images = corrected(eta, eta_sd, summed, correction)
        if (rest := ~(summed > 0)).any():
            images["eta"][rest] = plain[rest].clip(0, BRIGHTEST)
            spread = np.sqrt(pools["plain_variance"][rest]) / pools["plain_dose"][rest].clip(1e-30)
            images["eta_sd"][rest] = spread.clip(0, BRIGHTEST)
        return images


def yields(table: Table | None, sums: Sums, dose: Array, dose_sd: Array) -> tuple[Array, Array]:
    if table is None:
        return np.full(sums.visits, np.nan), np.full(sums.visits, np.nan)
    return eta_given_lam(table, sums, np.ascontiguousarray(dose), dose_sd)


@kernel
def _accumulate(new: Sums, dose: Array, source: Array, per_electron: float, pools: Array) -> None:
    for k in range(len(pools)):
        own, j = pools[k], source[k]
        if dose[k, 0] > 0:
            for s in range(SIZE):
                own["statistics"][s] += new.statistics[j, s]
            own["total"] += new.total[j]
            own["samples"] += new.samples[j]
            own["dose"] += dose[k, 0]
        elif dose[k, 1] > 0:
            own["plain_total"] += new.total[j]
            own["plain_dose"] += dose[k, 1]
            if math.isnan(per_electron):
                own["plain_variance"] += min(new.variance[j], BRIGHTEST**2)
            else:
                # Campbell's theorem, as for a single frame.
                electrons = min(max(new.total[j], 1.0), BRIGHTEST)
                own["plain_variance"] += electrons * (electrons / dose[k, 1] + per_electron)


@kernel
def _write_out(pools: Array, out: Sums, summed: Array, plain: Array) -> None:
    """Write out what a fit reads of the pools' sums, their dose and their conventional yield."""
    for k in range(len(pools)):
        own = pools[k]
        for s in range(SIZE):
            out.statistics[k, s] = own["statistics"][s]
        out.total[k], out.samples[k] = own["total"], own["samples"]
        summed[k] = own["dose"] if own["dose"] > 0 else math.nan
        plain[k] = own["plain_total"] / own["plain_dose"]
