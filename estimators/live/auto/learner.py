"""Learning the beam's mean, spread and speed.

The speed is the variance q that the beam gains per dwell, relative to its mean. A bank of Kalman
filters, one for each q on a grid, predicts every visit, and the q that predicted best is used.
That also gives the best filter of this kind for a beam that is not autoregressive at all.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from estimators.beam.autoregressive import Belief, RelativeBeam, propagate, transition
from estimators.compiled.jit import Array, kernel
from estimators.options import Options
from estimators.results import BeamModel

# log10 q: from a beam that moves 1 % in 10^5 visits to one that moves 20 % in each.
_FILTERS = 24
_LOG_SPEEDS = np.linspace(-9.0, -4 / 3, _FILTERS)
_SPEEDS = 10**_LOG_SPEEDS
# Visits that the statistics remember: half of a 512 x 512 frame.
_MEMORY = 2.0**17
# A filter's loss (twice its negative log likelihood) exceeds the best one's by at most this much
# for each grid step between them. Without a cap, a beam that calms down would keep a fast filter
# until all its earlier losses had faded.
_LOSS_CAP = 150.0
# The filter allows for at least this much spread, so that a steady beam is not tied to its mean.
_LEAST_SPREAD = 0.1
# An epoch whose mean is this many standard deviations off starts the statistics afresh.
_CHANGE = 3.0

_MOMENTS = np.dtype([(name, "f8") for name in ("visits", "lam", "square", "variance")])
# For each q: the filter's belief, its summed squared prediction error, its prior and its dynamics.
_BANK = np.dtype(
    [
        (name, "f8", _FILTERS)
        for name in ("lam", "variance", "loss", "prior", "log_decay", "decay", "spread")
    ]
)


class Learner:
    """Watches the tracker's records, and revises the tracker's `beam` at each epoch."""

    def __init__(self, options: Options) -> None:
        self._spread = options.variation**2
        speed = min(max(self._spread * (1 - options.correlation**2), _SPEEDS[0]), _SPEEDS[-1])
        self._bank = np.zeros(1, _BANK)
        # A prior two decades wide, which only settles what the first visits cannot.
        self._bank["prior"] = (_LOG_SPEEDS - math.log10(speed)) ** 2 / 4
        self._epoch = np.zeros(1, _MOMENTS)
        self._visits = self._mean = 0.0
        self._revise(1.0)

    def watch(self, records: Array, step: Array) -> None:
        _predict_all(records, step, self._bank, self._epoch)

    def learn(self) -> bool:
        """Revise the model from what was watched. Return whether the beam has changed for good."""
        visits, lam, square, variance = self._epoch[0].item()
        self._epoch[0] = 0
        if visits < 1:
            return False
        mean, error = lam / visits, variance / visits
        spread = max(square / visits - mean * mean, 0.0) + error
        kept = self._visits * math.exp(-visits / _MEMORY)
        known = self._spread * self._mean**2
        changed = kept > 2 * visits and (mean - self._mean) ** 2 > _CHANGE**2 * (known + error)
        if changed:  # This epoch straddles the change, so it says nothing of the new spread.
            self._visits, self._mean = 0.0, 0.0
        else:
            share = visits / (kept + visits)
            spread = share * spread + (1 - share) * (known + share * (mean - self._mean) ** 2)
            self._visits, self._mean = kept + visits, self._mean + share * (mean - self._mean)
            self._spread = spread / self._mean**2
        self._revise(math.exp(-visits / _MEMORY))
        return changed

    def model(self, lam: float) -> BeamModel:
        """Describe the beam; `lam` stands in for a mean that is not known yet."""
        return self._model if self._mean else dataclasses.replace(self._model, mean=lam)

    def _revise(self, fading: float) -> None:
        speed, spread, decay = _revise_bank(self._bank, fading, float(self._spread))
        self.beam, time = RelativeBeam(self._mean, spread, decay), 2 * self._spread / speed
        self._model = BeamModel(self._mean, math.sqrt(self._spread), time, learned=self._mean > 0)


@kernel
def _revise_bank(banks: Array, fading: float, measured: float) -> tuple[float, float, float]:
    """Suit each filter to the `measured` spread. Return the best q, with its spread and decay."""
    bank = banks[0]
    for j in range(_FILTERS):
        bank["spread"][j], bank["decay"][j] = _dynamics(measured, _SPEEDS[j])
        bank["log_decay"][j] = math.log(bank["decay"][j])
    speed = _best_speed(bank, fading)
    spread, decay = _dynamics(measured, speed)
    return speed, spread, decay


@kernel(inline=True)
def _best_speed(bank: Any, fading: float) -> float:
    """Return the q at the least loss, between the grid's nodes, and let the losses fade."""
    loss, prior, best = bank["loss"], bank["prior"], 0
    for j in range(_FILTERS):
        if loss[j] + prior[j] < loss[best] + prior[best]:
            best = j
    least, shift = loss[best], 0.0
    if 0 < best < _FILTERS - 1:
        below, above = loss[best - 1] + prior[best - 1], loss[best + 1] + prior[best + 1]
        curvature = below - 2 * (least + prior[best]) + above
        shift = 0.5 * (below - above) / curvature if curvature else 0.0
    for j in range(_FILTERS):
        loss[j] = min((loss[j] - least) * fading, _LOSS_CAP * abs(j - best))
    return 10 ** (_LOG_SPEEDS[best] + shift * (_LOG_SPEEDS[1] - _LOG_SPEEDS[0]))


@kernel(inline=True)
def _dynamics(measured: float, speed: float) -> tuple[float, float]:
    spread = max(max(measured, _LEAST_SPREAD**2), 2 * speed)
    return spread, math.sqrt(1 - speed / spread)


@kernel
def _predict_all(records: Array, step: Array, banks: Array, epoch: Array) -> None:
    bank = banks[0]
    lam, variance, loss = bank["lam"], bank["variance"], bank["loss"]
    moments = epoch[0]
    for k in range(len(records)):
        record = records[k]
        count, exposure, guess = record["count"], record["exposure"], record["predicted"]
        if record["jump"] > 0:
            _restart(bank, record["filtered"], record["filtered_variance"])
            continue
        mean = record["offset"] / (1.0 - record["decay"]) if record["decay"] < 1.0 else guess
        if step[k] != 1.0:
            _wait(bank, mean, step[k] - 1.0)
        per_guess, square = 1.0 / guess, mean * mean
        for j in range(_FILTERS):
            by = transition(bank["decay"][j], mean, bank["spread"][j] * square)
            before, prior_variance = propagate(by, Belief(lam[j], variance[j]))
            # exposure x (count / exposure - before)^2, less a term that all filters share.
            miss = before - guess
            loss[j] += miss * (exposure * (before + guess) - 2.0 * count) * per_guess
            gain = prior_variance / (guess + prior_variance * exposure)
            lam[j], variance[j] = before + gain * (count - exposure * before), gain * guess
        if exposure > 0:
            moments["visits"] += 1.0
            moments["lam"] += record["filtered"]
            moments["square"] += record["filtered"] ** 2
            moments["variance"] += record["filtered_variance"]


@kernel
def _wait(bank: Any, mean: float, time: float) -> None:
    for j in range(_FILTERS):
        a = math.exp(bank["log_decay"][j] * time)
        by = transition(a, mean, bank["spread"][j] * mean * mean)
        belief = Belief(bank["lam"][j], bank["variance"][j])
        bank["lam"][j], bank["variance"][j] = propagate(by, belief)


@kernel
def _restart(bank: Any, lam: float, variance: float) -> None:
    """The tracker deals with jumps itself, so one is no reason to choose a faster filter."""
    for j in range(_FILTERS):
        bank["lam"][j], bank["variance"][j] = lam, variance
