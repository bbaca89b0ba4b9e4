"""Learning the beam's mean, spread and speed.

The speed is the variance q that the beam gains per dwell, relative to its mean. A bank of Kalman
filters, one for each q on a grid, predicts every visit, and the q that predicted best is used.
That also gives the best filter of this kind for a beam that is not autoregressive at all.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.autoregressive import ArBeam
from estimators.compiled.jit import Array, kernel
from estimators.options import Options
from estimators.results import BeamModel

# log10 q: from a beam that moves 1 % in 10^5 visits to one that moves 20 % in each.
_LOG_SPEEDS = np.linspace(-9.0, -4 / 3, 24)
# Visits that the statistics remember: half of a 512 x 512 frame.
_MEMORY = 2.0**17
# The most that a rival can fall behind, in units of twice the log likelihood, for each grid step
# that it is away from the best. It lets a beam that calms down be believed soon.
_LARGEST_LEAD = 150.0
# The filter allows for at least this much spread, so that a steady beam is not tied to its mean.
_LEAST_SPREAD = 0.1
# A lesson whose mean is this many standard deviations off starts the statistics afresh.
_CHANGE = 3.0

_MOMENTS = np.dtype([(name, "f8") for name in ("visits", "lam", "square", "variance")])


class Bank(NamedTuple):
    """For each q: the filter's belief, its summed squared prediction error and its dynamics."""

    lam: Array
    variance: Array
    loss: Array
    log_decay: Array
    decay: Array
    spread: Array


class Learner:
    """Watches the tracker's notes, and revises the tracker's `beam` at each lesson."""

    def __init__(self, options: Options) -> None:
        self._spread = options.variation**2
        speed = self._spread * (1 - options.correlation**2)
        self._speed = min(max(speed, 10 ** _LOG_SPEEDS[0]), 10 ** _LOG_SPEEDS[-1])
        # A prior two decades wide, which only settles what the first visits cannot.
        self._prior = (_LOG_SPEEDS - math.log10(self._speed)) ** 2 / 4
        self._bank = Bank(*np.zeros((len(Bank._fields), len(_LOG_SPEEDS))))
        self._lesson = np.zeros(1, _MOMENTS)
        self._visits = self._mean = 0.0
        self._set_dynamics()

    def watch(self, notes: Array, step: Array) -> None:
        _predict_all(notes, step, self._bank, self._lesson)

    def learn(self) -> bool:
        """Revise the model from what was watched. Return whether the beam has changed for good."""
        visits, lam, square, variance = self._lesson[0].item()
        self._lesson[0] = 0
        if visits < 1:
            return False
        mean, error = lam / visits, variance / visits
        spread = max(square / visits - mean * mean, 0.0) + error
        kept = self._visits * math.exp(-visits / _MEMORY)
        known = self._spread * self._mean**2
        changed = kept > 2 * visits and (mean - self._mean) ** 2 > _CHANGE**2 * (known + error)
        if changed:  # This lesson straddles the change, so it says nothing of the new spread.
            self._visits, self._mean = 0.0, 0.0
        else:
            share = visits / (kept + visits)
            spread = share * spread + (1 - share) * (known + share * (mean - self._mean) ** 2)
            self._visits, self._mean = kept + visits, self._mean + share * (mean - self._mean)
            self._spread = spread / self._mean**2
        self._choose_speed(math.exp(-visits / _MEMORY))
        self._set_dynamics()
        return changed

    def model(self, lam: float) -> BeamModel:
        """Describe the beam; `lam` stands in for a mean that is not known yet."""
        time = 2 * self._spread / self._speed
        return BeamModel(self._mean or lam, math.sqrt(self._spread), time, learned=self._mean > 0)

    def _choose_speed(self, fading: float) -> None:
        loss = self._bank.loss
        best = int((loss + self._prior).argmin())
        middle = min(max(best, 1), len(loss) - 2)
        below, at, above = (loss + self._prior)[middle - 1 : middle + 2].tolist()
        curvature = below - 2 * at + above
        place = middle + 0.5 * (below - above) / curvature if best == middle and curvature else best
        self._speed = 10 ** float(_LOG_SPEEDS[0] + place * (_LOG_SPEEDS[1] - _LOG_SPEEDS[0]))
        lead = _LARGEST_LEAD * np.abs(np.arange(len(loss)) - best)
        np.minimum((loss - loss[best]) * fading, lead, out=loss)

    def _set_dynamics(self) -> None:
        speeds = np.append(10**_LOG_SPEEDS, self._speed)
        spread = np.maximum(max(self._spread, _LEAST_SPREAD**2), 2 * speeds)
        decay = np.sqrt(1 - speeds / spread)
        self._bank.spread[:], self._bank.decay[:] = spread[:-1], decay[:-1]
        self._bank.log_decay[:] = np.log(decay[:-1])
        self.beam = ArBeam(self._mean, float(spread[-1]), float(decay[-1]))


@kernel
def _predict_all(notes: Array, step: Array, bank: Bank, lesson: Array) -> None:
    lam, variance, loss, _, decay, spread = bank
    moments = lesson[0]
    for k in range(len(notes)):
        note = notes[k]
        count, exposure, guess = note["count"], note["exposure"], note["predicted"]
        if note["jump"] > 0:
            _restart(bank, note["filtered"], note["filtered_variance"])
            continue
        mean = note["pull"] / (1.0 - note["decay"]) if note["decay"] < 1.0 else guess
        if step[k] != 1.0:
            _wait(bank, mean, step[k] - 1.0)
        per_guess, square = 1.0 / guess, mean * mean
        for j in range(len(lam)):
            a = decay[j]
            before = mean + a * (lam[j] - mean)
            doubt = a * a * variance[j] + (1.0 - a * a) * spread[j] * square
            # exposure x (count / exposure - before)^2, less a term that all filters share.
            miss = before - guess
            loss[j] += miss * (exposure * (before + guess) - 2.0 * count) * per_guess
            gain = doubt / (guess + doubt * exposure)
            lam[j], variance[j] = before + gain * (count - exposure * before), gain * guess
        if exposure > 0:
            moments["visits"] += 1.0
            moments["lam"] += note["filtered"]
            moments["square"] += note["filtered"] ** 2
            moments["variance"] += note["filtered_variance"]


@kernel
def _wait(bank: Bank, mean: float, time: float) -> None:
    for j in range(len(bank.lam)):
        a = math.exp(bank.log_decay[j] * time)
        bank.lam[j] = mean + a * (bank.lam[j] - mean)
        bank.variance[j] = a * a * bank.variance[j] + (1.0 - a * a) * bank.spread[j] * mean * mean


@kernel
def _restart(bank: Bank, lam: float, variance: float) -> None:
    """The tracker deals with jumps itself, so one is no reason to choose a faster filter."""
    for j in range(len(bank.lam)):
        bank.lam[j], bank.variance[j] = lam, variance
