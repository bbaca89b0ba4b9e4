"""Keeping the tracker's figures level when the correction for the emission is revised."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from estimators.beam.autoregressive import RelativeBeam
from estimators.compiled.jit import Array
from estimators.emission import MOST_EXCESS, Correction
from estimators.live.auto.tracker import FILTER_RECORD, STATE

_STEPS = 3
# The trial runs allow for the paper's beam about an unknown mean.
_BEAM = RelativeBeam(0.0, 0.2**2, 0.999)

# Runs the tracker over some visits with this correction, beam and state, and fills the records.
Follow = Callable[[Correction, RelativeBeam, Array, Array], None]


def trial_run(follow: Follow, records: Array, used: Correction) -> Array:
    """Track the visits behind `records` again, and return the new records."""
    state, trial = np.zeros(1, STATE), np.empty(len(records), FILTER_RECORD)
    state["lam"], state["started"] = np.median(records["filtered"]), 1
    state["variance"] = _BEAM.relative_variance * state["lam"] ** 2
    follow(used, _BEAM, state, trial)
    return trial


def matching_unit(follow: Follow, records: Array, before: Correction, excess: float) -> float:
    """Return the unit in which the visits behind `records` read the same with the new `excess`."""

    def level(used: Correction) -> float:
        trial = trial_run(follow, records, used)
        count, exposure = float(trial["count"].sum()), float(trial["exposure"].sum())
        return count / exposure if count > 0 and exposure > 0 else float(trial["filtered"][-1])

    if not excess:
        return 1.0
    unit, wanted = before.unit, level(before)
    for _ in range(_STEPS):
        unit *= level(Correction(excess, unit)) / wanted
        unit = min(max(unit, 0.5), 2 * (1 + MOST_EXCESS))
    return unit
