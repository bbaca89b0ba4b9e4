"""The steps of the Kalman filter that follows the beam from visit to visit."""

from __future__ import annotations

from typing import Any

import numpy as np

from estimators.beam.autoregressive import Belief, RelativeBeam, decay, propagate, transition
from estimators.compiled.jit import Array, kernel
from estimators.counts.likelihood import LAM_MIN, RATE_MAX

# Relative changes that the two-sided CUSUM detectors are tuned to, and the log likelihood ratio
# at which one fires: about one false alarm in 10^8 visits.
_JUMP_SIZES, _ALARM = (0.4, -0.4, 0.08, -0.08), 16.0

# What the tracker records of a visit. Before it, lam became decay x lam + offset + noise of
# variance `noise`, which gave `predicted` with variance `predicted_variance`.
FILTER_RECORD = np.dtype(
    [
        (name, "f8")
        for name in (
            *("count", "exposure"),  # The spectrum finds these two by their places.
            *("decay", "offset", "noise"),
            *("predicted", "predicted_variance", "filtered", "filtered_variance"),
            *("jump", "jump_age"),  # The variance of a jump found here, and how long ago it began.
        )
    ]
)
STATE = np.dtype(
    [
        ("lam", "f8"),
        ("variance", "f8"),
        ("started", "i8"),
        ("cusum", "f8", len(_JUMP_SIZES)),
        ("cusum_age", "f8", len(_JUMP_SIZES)),
    ]
)


def new_state(dose: float | None, n: int) -> Array:
    """Start at `dose`, which only matters until the first electrons arrive."""
    state = np.zeros(1, STATE)
    state["lam"] = min(max(dose or 1.0, LAM_MIN), RATE_MAX * n)
    state["variance"] = state["lam"] ** 2
    return state


@kernel(inline=True)
def update(lam: float, variance: float, record: Any) -> tuple[float, float]:
    """Return the mean and variance of lam after a visit, from those before it."""
    gain = variance / (record["predicted"] + variance * record["exposure"])
    # A count can be negative by chance; the beam cannot.
    after = max(lam + gain * (record["count"] - record["exposure"] * lam), 0.25 * lam)
    return after, gain * record["predicted"]


@kernel(inline=True)
def predict(
    lam: float, variance: float, beam: RelativeBeam, step: float, record: Any
) -> tuple[float, float]:
    """Move on to the next visit."""
    # A beam far from its mean has changed for good, and its wander has scaled with it.
    mean = min(max(beam.mean, 0.5 * lam), 2.5 * lam) if beam.mean > 0 else lam
    by = transition(decay(beam.correlation, step), mean, beam.relative_variance * mean * mean)
    record["decay"], record["offset"], record["noise"] = by
    record["jump"] = record["jump_age"] = 0.0
    lam, variance = propagate(by, Belief(lam, variance))
    return lam, variance


@kernel(inline=True)
def start(state: Any, lam: float, first: float, record: Any) -> tuple[float, float]:
    """Drop the belief `lam` for a `first` guess from the first electrons."""
    state["started"], record["jump"] = 1, 100.0 * max(lam, first) ** 2
    return first, first * first


@kernel(inline=True)
def correct(state: Any, lam: float, variance: float, record: Any) -> tuple[float, float]:
    """Take in the record's count and exposure, and complete the record."""
    record["predicted"], record["predicted_variance"] = lam, variance
    after = update(lam, variance, record)
    if _run_detectors(state, record) > _ALARM:
        after = update(lam, variance + _record_jump(state, record), record)
    record["filtered"], record["filtered_variance"] = after
    return after


@kernel(inline=True)
def _run_detectors(state: Any, record: Any) -> float:
    """Run the CUSUM detectors over a visit, and return the highest of their sums."""
    lam, expected = record["predicted"], record["exposure"] * record["predicted"]
    discount = lam / (lam + record["exposure"] * record["predicted_variance"])
    score, information = (record["count"] - expected) * discount, expected * discount
    cusum, age, highest = state["cusum"], state["cusum_age"], 0.0
    for i in range(len(_JUMP_SIZES)):
        size = _JUMP_SIZES[i]
        total = cusum[i] = max(cusum[i] + size * (score - 0.5 * size * information), 0.0)
        age[i], highest = (age[i] + 1.0) * (total > 0), max(highest, total)
    return highest


@kernel
def _record_jump(state: Any, record: Any) -> float:
    """Restart the detectors, and return the variance of the jump that the first to fire found."""
    for i in range(len(_JUMP_SIZES) - 1, -1, -1):
        if state["cusum"][i] > _ALARM:
            record["jump"] = (_JUMP_SIZES[i] * record["predicted"]) ** 2
            record["jump_age"] = state["cusum_age"][i] - 1.0
        state["cusum"][i] = 0.0
    return record["jump"]
