"""The Kalman filter that follows the beam from visit to visit."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.beam.autoregressive import ArBeam, decay
from estimators.compiled.jit import Array, kernel
from estimators.counts.evidence import RECENT, rough_lam, weigh_visit
from estimators.counts.fit_eta import bounded_lam
from estimators.counts.histograms import Histograms, is_saturated
from estimators.counts.likelihood import LAM_MIN, RATE_MAX

# Relative changes that the two-sided CUSUM detectors are tuned to, and the log likelihood ratio
# at which one fires: about one false alarm in 10^8 visits.
_JUMP_SIZES, _ALARM = (0.4, -0.4, 0.08, -0.08), 16.0

# What the tracker notes about a visit. Before it, lam became decay x lam + pull + noise of
# variance `noise`, which gave `predicted` with variance `predicted_variance`.
NOTE = np.dtype(
    [
        (name, "f8")
        for name in (
            *("count", "exposure"),
            *("decay", "pull", "noise"),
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
        ("surprise", "f8", len(_JUMP_SIZES)),
        ("surprise_age", "f8", len(_JUMP_SIZES)),
    ]
)


class Tracker(NamedTuple):
    """The filter's state and the evidence's memory, one record each."""

    state: Array
    recent: Array
    n: float


def new_tracker(dose: float | None, n: int) -> Tracker:
    """Start at `dose`, which only matters until the first electrons arrive."""
    state = np.zeros(1, STATE)
    state["lam"] = min(max(dose or 1.0, LAM_MIN), RATE_MAX * n)
    state["variance"] = state["lam"] ** 2
    return Tracker(state, np.zeros(1, RECENT), float(n))


@kernel(inline=True)
def update(lam: float, variance: float, note: Any) -> tuple[float, float]:
    """Return the mean and variance of lam after a visit, from those before it."""
    gain = variance / (note["predicted"] + variance * note["exposure"])
    # A count can be negative by chance; the beam cannot.
    after = max(lam + gain * (note["count"] - note["exposure"] * lam), 0.25 * lam)
    return after, gain * note["predicted"]


@kernel
def track(
    table: Array,
    histograms: Histograms,
    step: Array,
    dwell: Array,
    beam: ArBeam,
    tracker: Tracker,
    notes: Array,
) -> None:
    """Filter the visits into `notes`. The beam's variance is relative; a mean of 0 is unknown."""
    state, recent = tracker.state[0], tracker.recent[0]
    lam, variance = state["lam"], state["variance"]
    for k in range(len(notes)):
        note, samples = notes[k], histograms.samples[k]
        share = dwell[k] * samples / tracker.n
        # A beam far from its mean has changed for good, and its wander has scaled with it.
        mean = min(max(beam.mean, 0.5 * lam), 2.5 * lam) if beam.mean > 0 else lam
        a = decay(beam, step[k])
        note["decay"], note["pull"] = a, (1.0 - a) * mean
        note["noise"] = (1.0 - a * a) * beam.variance * mean * mean
        note["jump"] = note["jump_age"] = 0.0
        lam, variance = a * lam + note["pull"], a * a * variance + note["noise"]
        if not state["started"] and histograms.total[k] > 0 and not is_saturated(histograms, k):
            first = rough_lam(histograms.total[k], histograms.hits[k]) / share
            state["started"], note["jump"] = 1, 100.0 * max(lam, first) ** 2
            lam, variance = first, first * first
        lam = bounded_lam(lam, tracker.n)
        guess = bounded_lam(share * lam, samples)
        score, exposure = weigh_visit(table, histograms, k, guess, recent)
        note["count"], note["exposure"] = score + exposure * guess, exposure * share
        note["predicted"], note["predicted_variance"] = lam, variance
        variance += _detect_jump(state, note)
        lam, variance = update(lam, variance, note)
        note["filtered"], note["filtered_variance"] = lam, variance
    state["lam"], state["variance"] = lam, variance


@kernel(inline=True)
def _detect_jump(state: Any, note: Any) -> float:
    """Run the CUSUM detectors over a visit, and return the variance of the jump they found."""
    lam, expected = note["predicted"], note["exposure"] * note["predicted"]
    discount = lam / (lam + note["exposure"] * note["predicted_variance"])
    score, information = (note["count"] - expected) * discount, expected * discount
    surprise, age = state["surprise"], state["surprise_age"]
    for i in range(len(_JUMP_SIZES)):
        size = _JUMP_SIZES[i]
        surprise[i] = max(surprise[i] + size * (score - 0.5 * size * information), 0.0)
        age[i] = (age[i] + 1.0) * math.ceil(min(surprise[i], 1.0))
    for i in range(len(_JUMP_SIZES)):
        if surprise[i] > _ALARM:
            note["jump"], note["jump_age"] = (_JUMP_SIZES[i] * lam) ** 2, age[i] - 1.0
            surprise[:] = 0.0
            return note["jump"]
    return 0.0
