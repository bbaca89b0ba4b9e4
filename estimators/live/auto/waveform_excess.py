"""Learning the emission's excess from the start of a waveform.

Given the detector's gain, the spread of the pulses' heights measures the excess. But a higher gain
spreads them too, and so do dark pulses. So the excess is corrected for only once the specimen's
contrast has ruled out the first, and a check of their own the second. It is then kept, and a later
change is left to the detector's health.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.band import Visits
from estimators.compiled.jit import Array
from estimators.emission import MOST_EXCESS, Excess, Remark, revised
from estimators.pulses.campbell import Campbell
from estimators.pulses.equations import CHECKS, errors_of
from estimators.pulses.health.intercept import InterceptFit
from estimators.pulses.health.limits import Limits, level
from estimators.pulses.health.spectrum import UNKNOWN, Figure
from estimators.pulses.response import Response
from estimators.pulses.simulation import DEPARTURES, SAMPLES_PER_NODE
from estimators.pulses.sums import HEIGHT, SAMPLES, SQUARE

_GAIN, _WIDTH, _NOISE, _EXCESS, _DARK = range(len(CHECKS))
# The excess is measured on at least and at most so many visits, and the gain on at most so many.
_FEWEST, _MOST, _MOST_FOR_GAIN = 512, 2**15, 2**18
# For so many visits, a gain that reads high is not judged even if nothing yet speaks for emission.
_PATIENCE = 8192
# The check shows about this share of a change of log(1 + b), and at most this of one of gain.
_RESPONSE, _GAIN_RESPONSE = 0.8, 0.35
# What simulated scans showed of the tables' own error in log(1 + b): at least, and as a share.
_LEAST_ERROR, _TABLE_ERROR = 0.012, 0.05
# Wide emission reads as at most this share of dark pulses.
_SOME_DARK = 0.02
# Dark pulses lower the gain that the contrast shows by so many times what they mimic.
_BY_DARK = 1.3
_PLAIN, _SURE, _HINT = 4.5, 3.0, 2.0  # standard deviations
_STEPS = 5
_BLIND = (
    "the emission is wider than Poisson's, and is corrected for. That hides much of any error or "
    "change of the detector's gain, by which all yields would be off: calibrate again from time to "
    "time"
)

# Runs the tracker over these visits with this excess, and returns the detector's notes.
Replay = Callable[[Visits, float], Array]


def _read(own: Array, check: int) -> Figure:
    score, information = (own[key][:, check].sum(dtype=float) for key in ("scores", "information"))
    if not information > 0:
        return UNKNOWN
    return Figure(float(score / information), float(information**-0.5))


class _Cause(NamedTuple):
    """What the contrast says of pulses whose heights vary too much."""

    is_gain: bool = False
    seems_wide: bool = False
    is_wide: bool = False


class ExcessSearch:
    """`excess` is None if the signal cannot tell it, or if the detector is at fault.

    While it `is_pending`, wide emission may yet turn out to be why the gain reads high.
    """

    def __init__(self, response: Response, visit_samples: float) -> None:
        self.excess: Excess | None = None
        self.applied, self.is_open, self.is_pending = 0.0, True, True
        self._simulated = SAMPLES_PER_NODE / visit_samples
        # With more than one particle in a sharpened pulse, the check of dark pulses is too weak.
        self._crowded = visit_samples / response.wide.width
        self._gain_error = errors_of(response.detector)[list(DEPARTURES).index("gain")]
        self._campbell = Campbell.of(response, visit_samples)
        self._intercept = InterceptFit(response, visit_samples, response.narrow, math.inf)
        self._kept: list[Visits] = []
        self._moments: list[Array] = []
        self._seen, self._chance = 0, math.inf

    @property
    def caveats(self) -> list[str]:
        if self.applied:
            return [Remark.on(None, _BLIND, minor=True)]
        if not self.excess or self.excess.evidence < _PLAIN:
            return []
        return [
            Remark(
                "the pulses' heights vary more than the detector's figures explain. Either the gain"
                f" is higher, or the emission has an excess of {math.expm1(self.excess.log):.2f}"
                " or more, and the specimen shows too little contrast to tell. Neither is corrected"
                " for, so beam or yield is biased: calibrate again, or scan more detail"
            )
        ]

    def learn(self, lesson: Visits, replay: Replay) -> None:
        """Take the next visits, which were tracked with the excess `applied`."""
        self._seen += len(lesson.index)
        self._kept.append(lesson)
        while sum(len(each.index) for each in self._kept) > _MOST:
            del self._kept[0]
        if not self.applied:
            self._moments.append(lesson.histograms.statistics[:, [SAMPLES, HEIGHT, SQUARE]])
            # Each test goes through all the visits so far, so the later ones are rarer.
            if (
                _FEWEST <= self._seen <= _MOST
                or self._seen % _MOST < len(lesson.index) < self._seen
            ):
                self._test(replay)
        elif self._is_as_before(lesson):
            self._solve(math.log1p(self.applied), replay)
        else:
            self.is_open = False
        in_doubt = not self.applied and self.excess is not None and self.excess.evidence > _SURE
        self.is_open &= self._seen < (_MOST_FOR_GAIN if in_doubt else _MOST)
        self.is_pending &= self.is_open and not self.applied and self._seen < _MOST
        if not self.is_open:
            self._kept, self._moments = [], []

    def _is_as_before(self, lesson: Visits) -> bool:
        value, sd = _read(lesson.notes["detector"], _EXCESS)
        return abs(value) < _PLAIN * math.hypot(sd, self._chance, _LEAST_ERROR)

    def _test(self, replay: Replay) -> None:
        own = np.concatenate([each.notes["detector"] for each in self._kept])
        reading, width, noise = (_read(own, check) for check in (_EXCESS, _WIDTH, _NOISE))
        off = max(level(width.value, Limits().width, width.sd), level(noise.value, 1.0, noise.sd))
        if off >= 1 or math.isinf(reading.sd):
            self.excess, self.is_pending = None, False
            return
        found = self.excess = self._found(reading.value / _RESPONSE, own)
        dark = (_read(own, _DARK).value - _SOME_DARK) / self._chance_of(own, _DARK)
        cause = self._cause(math.expm1(found.log)) if found.evidence > _HINT else _Cause()
        is_fault = found.evidence > _SURE and (cause.is_gain or dark > _SURE)
        if is_fault or found.evidence < -_PLAIN:
            self.excess, self.is_open = None, False
        elif cause.is_wide and dark < _HINT and revised(0.0, found):
            self._solve(found.log, replay)
        is_early = self._seen < _PATIENCE and found.evidence > _HINT
        self.is_pending = (is_early or cause.seems_wide) and dark < _HINT

    def _cause(self, excess: float) -> _Cause:
        samples, height, squares = np.concatenate(self._moments).T.astype(float)
        campbell = self._campbell
        scatter = squares - (campbell.ratio * height) ** 2 / samples.clip(1)
        gain, bound = self._intercept.gains(np.column_stack([samples, height, scatter]))
        # The gain that would spread the heights as much, given their mean square over their mean.
        one = 1 + campbell.spread**2
        tall = (scatter - samples * campbell.noise).sum() / campbell.power / height.sum()
        alike = 1 + excess / (1 + excess) * max(tall * campbell.area / one - 1, 0.0)
        below = [each for each in (gain, bound) if each.value < (1 + alike) / 2]
        is_wide = any(each.value + _SURE * each.sd < alike for each in below)
        is_dark = gain.value + _HINT * gain.sd < 1 and gain.value < (3 - alike) / 2
        if np.mean(self._kept[-1].notes["tracker"]["filtered"]) > self._crowded:
            is_wide &= gain.value - _SURE * gain.sd > 1 - _BY_DARK * (alike - 1)
        return _Cause(
            is_gain=gain.value - _HINT * gain.sd > (1 + alike) / 2,
            seems_wide=bool(below) and not is_dark,
            is_wide=is_wide and not is_dark,
        )

    def _solve(self, log: float, replay: Replay) -> None:
        """Find the excess at which its check reads 0, by the secant method."""
        visits, most, slope, last = (
            Visits.join(self._kept),
            math.log1p(MOST_EXCESS),
            _RESPONSE,
            None,
        )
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
        self.excess = self._found(min(max(log, 0.0), most), own)._replace(evidence=math.inf)
        self.applied, self._chance = revised(self.applied, self.excess), sd / slope

    def _found(self, log: float, own: Array) -> Excess:
        sd, gain_sd = _read(own, _EXCESS).sd, _read(own, _GAIN).sd
        by_gain = self._gain_error * min(sd / gain_sd, _GAIN_RESPONSE)
        of_reading = math.hypot(self._chance_of(own, _EXCESS), by_gain)
        error = math.hypot(of_reading / _RESPONSE, _LEAST_ERROR, _TABLE_ERROR * log)
        return Excess(log, error, 0.0, log / error)

    def _chance_of(self, own: Array, check: int) -> float:
        """The table has an error of its own, since it rests on a limited number of samples."""
        return _read(own, check).sd * math.sqrt(1 + len(own) / self._simulated)
