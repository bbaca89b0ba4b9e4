"""The emission's excess as the table's own checks read it.

Given the detector's gain, the spread of the pulses' heights measures the excess. But a higher gain
spreads them too, and so do dark pulses. So the excess is believed only once the specimen's contrast
has ruled out the first, and a check of their own the second. This costs little and works with any
number of particles in a visit, but it is only as good as the calibration.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.band import Visits
from estimators.compiled.jit import Array
from estimators.emission import MOST_EXCESS, Excess, revised
from estimators.pulses.campbell import Campbell
from estimators.pulses.equations import CHECKS, errors_of
from estimators.pulses.health.intercept import InterceptFit
from estimators.pulses.health.limits import Limits, level
from estimators.pulses.health.spectrum import UNKNOWN, Figure
from estimators.pulses.response import Response
from estimators.pulses.simulation import DEPARTURES, SAMPLES_PER_NODE
from estimators.pulses.sums import HEIGHT, SAMPLES, SQUARE

_GAIN, _WIDTH, _NOISE, _EXCESS, _DARK = range(len(CHECKS))
# The checks are read on at most so many visits.
MOST_VISITS = 2**15
# The check shows about this share of a change of log(1 + b), and at most this of one of gain.
_RESPONSE, _GAIN_RESPONSE = 0.8, 0.35
# What simulated scans showed of the tables' own error in log(1 + b): at least, and as a share.
_LEAST_ERROR, _TABLE_ERROR = 0.012, 0.05
# Wide emission reads as at most this share of dark pulses.
_SOME_DARK = 0.02
# Dark pulses lower the gain that the contrast shows by so many times what they mimic.
_BY_DARK = 1.3
PLAIN, SURE, HINT = 4.5, 3.0, 2.0  # standard deviations
_STEPS = 5

# Runs the tracker over these visits with this excess, and returns the detector's notes.
Replay = Callable[[Visits, float], Array]


class Cause(NamedTuple):
    """Why the pulses' heights vary too much. A fault is the detector's."""

    is_fault: bool = False
    seems_wide: bool = False
    is_wide: bool = False


def _read(own: Array, check: int) -> Figure:
    score, information = (own[key][:, check].sum(dtype=float) for key in ("scores", "information"))
    if not information > 0:
        return UNKNOWN
    return Figure(float(score / information), float(information**-0.5))


class Checks:
    """Keeps the latest visits, and the moments of all that may yet have to show the gain."""

    def __init__(self, response: Response, visit_samples: float) -> None:
        self._simulated = SAMPLES_PER_NODE / visit_samples
        # With more than one particle in a sharpened pulse, the check of dark pulses is too weak.
        self._crowded = visit_samples / response.wide.width
        self._gain_error = errors_of(response.detector)[list(DEPARTURES).index("gain")]
        self._campbell = Campbell.of(response, visit_samples)
        self._intercept = InterceptFit(response, visit_samples, response.narrow, math.inf)
        self._kept: list[Visits] = []
        self._moments: list[Array] = []

    def add(self, epoch: Visits, *, for_gain: bool) -> None:
        self._kept.append(epoch)
        while sum(len(each.index) for each in self._kept) > MOST_VISITS:
            del self._kept[0]
        if for_gain:
            self._moments.append(epoch.histograms.statistics[:, [SAMPLES, HEIGHT, SQUARE]])

    def forget(self) -> None:
        self._kept, self._moments = [], []

    def reading(self) -> Excess | None:
        """For visits that were tracked as Poisson's. None if the detector is off in another way."""
        own = self._notes()
        reading, width, noise = (_read(own, check) for check in (_EXCESS, _WIDTH, _NOISE))
        off = max(level(width.value, Limits().width, width.sd), level(noise.value, 1.0, noise.sd))
        if off >= 1 or math.isinf(reading.sd):
            return None
        return self._found(reading.value / _RESPONSE, own)

    def has_changed(self, epoch: Visits, applied: float) -> bool:
        """Whether visits that were tracked with the excess `applied` differ from those before."""
        own, usual = epoch.notes["detector"], 0.0
        if not applied:
            if sum(len(each.index) for each in self._kept) < len(own):
                return False
            usual = _read(self._notes(), _EXCESS).value
        now = _read(own, _EXCESS).value
        sd = self._found(math.log1p(applied) + abs(usual) / _RESPONSE, own).sd
        return abs(now - usual) / _RESPONSE > PLAIN * sd

    def cause(self, found: Excess) -> Cause:
        own = self._notes()
        dark = (_read(own, _DARK).value - _SOME_DARK) / self._chance_of(own, _DARK)
        cause = self._by_contrast(math.expm1(found.log))
        return Cause(
            is_fault=found.evidence > SURE and (cause.is_fault or dark > SURE),
            seems_wide=cause.seems_wide and dark < HINT,
            is_wide=cause.is_wide and dark < HINT and revised(0.0, found) > 0,
        )

    def _notes(self) -> Array:
        return np.concatenate([each.notes["detector"] for each in self._kept])

    def _by_contrast(self, excess: float) -> Cause:
        samples, height, squares = np.concatenate(self._moments).T.astype(float)
        campbell = self._campbell
        scatter = squares - (campbell.ratio * height) ** 2 / samples.clip(1)
        gain, bound = self._intercept.gains(np.column_stack([samples, height, scatter]))
        # The gain that would spread the heights as much, given their mean square over their mean.
        one = 1 + campbell.spread**2
        tall = (scatter - samples * campbell.noise).sum() / campbell.power / height.sum()
        alike = 1 + excess / (1 + excess) * max(tall * campbell.area / one - 1, 0.0)
        below = [each for each in (gain, bound) if each.value < (1 + alike) / 2]
        is_wide = any(each.value + SURE * each.sd < alike for each in below)
        is_dark = gain.value + HINT * gain.sd < 1 and gain.value < (3 - alike) / 2
        if np.mean(self._kept[-1].notes["tracker"]["filtered"]) > self._crowded:
            is_wide &= gain.value - SURE * gain.sd > 1 - _BY_DARK * (alike - 1)
        return Cause(
            is_fault=gain.value - HINT * gain.sd > (1 + alike) / 2,
            seems_wide=bool(below) and not is_dark,
            is_wide=is_wide and not is_dark,
        )

    def solve(self, log: float, replay: Replay) -> Excess:
        """Find the excess at which its check reads 0, by the secant method."""
        visits, most = Visits.join(self._kept), math.log1p(MOST_EXCESS)
        slope, last = _RESPONSE, None
        for _ in range(_STEPS):
            log = min(max(round(log, 2), 0.0), most)
            own = replay(visits, math.expm1(log))
            value, sd = _read(own, _EXCESS)
            if last and log != last[0]:
                slope = min(max((last[1] - value) / (log - last[0]), 0.4), 1.5)
            last, log = (log, value), log + value / slope
            if abs(value) < max(sd / 2, 0.005):
                break
        # A wide table knows less of the excess, but Poisson's has been ruled out already.
        return self._found(min(max(log, 0.0), most), own)._replace(evidence=math.inf)

    def _found(self, log: float, own: Array) -> Excess:
        sd, gain_sd = _read(own, _EXCESS).sd, _read(own, _GAIN).sd
        by_gain = self._gain_error * min(sd / gain_sd, _GAIN_RESPONSE)
        of_reading = math.hypot(self._chance_of(own, _EXCESS), by_gain)
        error = math.hypot(of_reading / _RESPONSE, _LEAST_ERROR, _TABLE_ERROR * log)
        return Excess(log, error, 0.0, log / error)

    def _chance_of(self, own: Array, check: int) -> float:
        """The table has an error of its own, since it rests on a limited number of samples."""
        return _read(own, check).sd * math.sqrt(1 + len(own) / self._simulated)
