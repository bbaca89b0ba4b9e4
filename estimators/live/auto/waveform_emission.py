"""The visits that the emission is fitted to, and what that fit says of the cause."""

from __future__ import annotations

import math

import numpy as np

from estimators.band import Visits
from estimators.compiled.jit import Array
from estimators.emission import Excess
from estimators.geometry import Geometry
from estimators.live.auto.waveform_checks import SURE, Cause
from estimators.pulses.emission_fit import RUN, EmissionFit, FitInput, Solution
from estimators.pulses.equations import CHECKS, SCORES
from estimators.pulses.evidence import Memory, mean_scores
from estimators.pulses.health.spectrum import Figure
from estimators.pulses.response import Response
from estimators.pulses.sums import HEIGHT, SAMPLES
from estimators.pulses.wide_table import Refit, wide_table_of

# The scores that the fit knows better than the table does. The first is the beam's.
_EXPLAINED = np.array([True, *(name in ("gain", "excess", "dark") for name in CHECKS)])
_FEWEST = 24 * RUN
# A visit is used if this share of it is left, and the tracker knows its beam this well.
_LEAST_SHARE, _MOST_VARIANCE = 0.5, 0.3**2
# Nor is it if its run's beam is further than this factor from the usual one.
_FURTHEST = 3.0
# What simulated scans showed of the error in log(1 + b) that the fit and the tables leave out.
_LEAST_ERROR = 0.006
# Beyond these the detector is at fault: the log of the gain, dark pulses per particle, and misfit.
_MOST_GAIN, _MOST_DARK, _MOST_MISFIT = 0.1, 0.1, 6.0


class EmissionFitter:
    """`solution` is the latest fit's, which the next one starts from."""

    def __init__(self, response: Response, visit_samples: float, geometry: Geometry) -> None:
        self.solution: Solution | None = None
        self.visits, self.is_tried = 0, False
        self._response, self._samples = response, visit_samples
        # So many visits earlier the beam was in the same column, and in another run.
        period = geometry.width * (2 if geometry.serpentine else 1)
        self._lag = period * math.ceil(2 * RUN / period)
        self._parts: list[FitInput] = []
        self._fit: EmissionFit | None = None

    @property
    def is_ready(self) -> bool:
        return self.visits >= max(_FEWEST, 2 * self._lag)

    def add(self, epoch: Visits) -> None:
        notes, sums = epoch.notes["tracker"], epoch.histograms
        samples, lam = sums.statistics[:, SAMPLES], notes["filtered"]
        is_used = (samples > _LEAST_SHARE * self._samples) & (notes["exposure"] > 0)
        variance = np.where(is_used, notes["filtered_variance"] / lam**2, np.inf)
        brightness = np.maximum(sums.statistics[:, HEIGHT] / lam, 0.0)
        rate = lam / self._samples
        self._parts.append(FitInput(sums.statistics, rate, variance, sums.baseline, brightness))
        self.visits += len(lam)

    def forget(self) -> None:
        self._parts, self._fit, self.visits = [], None, 0

    def measure(self) -> Excess | None:
        """Fit the visits so far. None if they allow no fit, or none that the model explains."""
        data, before = self._input(), self.solution
        self.solution, self.is_tried = None, True
        if len(data.rate) < _FEWEST:
            return None
        try:
            with np.errstate(all="ignore"):
                self._fit = EmissionFit(self._response, self._samples, data)
                found = self._fit.solve(before and before.place)
        except ValueError:
            return None
        if found is None or not found.misfit < _MOST_MISFIT:
            return None
        self.solution, (log, sd) = found, found.excess
        sd = math.hypot(sd, _LEAST_ERROR)
        return Excess(log, sd, 0.0, log / sd)

    @property
    def is_faulty(self) -> bool:
        """Whether the latest fit shows the gain to be far off, or dark pulses."""
        found = self.solution
        assert found is not None
        return abs(found.gain.value) > _MOST_GAIN or _exceeds(found.rivals["dark"], _MOST_DARK)

    def cause(self) -> Cause:
        """Whether the excess that was just measured stays when each other cause is let in."""
        trusting, fit = self.solution, self._fit
        assert trusting is not None
        assert fit is not None
        try:
            with np.errstate(all="ignore"):
                free = fit.solve(trusting.place, trust_gain=False)
        except ValueError:
            free = None
        if free is None:
            return Cause()
        left = [free.excess, *trusting.despite.values()]
        return Cause(
            is_fault=_exceeds(Figure(abs(free.gain.value), free.gain.sd), _MOST_GAIN),
            seems_wide=all(each.value > trusting.excess.value / 2 for each in left),
            is_wide=all(each.value > SURE * each.sd for each in left),
        )

    def refit(self) -> Refit:
        """What makes the table agree with the latest fit, on the same visits."""
        found, data, response = self.solution, self._input(), self._response
        assert found is not None
        refit = Refit(math.exp(found.gain.value), found.spread)
        n, excess = round(self._samples * response.decimation), math.expm1(found.excess.value)
        table = wide_table_of(response.detector, response.sample_rate_hz, n, excess, refit)
        sums, memory = np.zeros((3, SCORES)), Memory.new()
        for first in range(0, len(data.rate) - RUN + 1, RUN):
            rate = float(data.rate[first : first + RUN].mean()) * math.exp(found.log_factor)
            mean_scores(table, data.statistics[first : first + RUN], rate, memory, sums)
        return refit._replace(offsets=tuple((_EXPLAINED * sums[0] / sums[2]).tolist()))

    def _input(self) -> FitInput:
        whole = FitInput(*map(np.concatenate, zip(*self._parts, strict=True)))
        near = np.convolve(whole.brightness, np.ones(3), "same")
        # The first visits have no earlier sweep, and a later one does as well.
        earlier = np.concatenate([near[self._lag : 2 * self._lag], near[: -self._lag]])
        baseline = whole.baseline
        baseline = np.where(np.isnan(baseline), _mean(baseline[~np.isnan(baseline)]), baseline)
        whole = whole._replace(brightness=earlier + 1e-3 * _mean(earlier), baseline=baseline)
        is_used = whole.variance < _MOST_VARIANCE
        is_used &= np.abs(np.log(whole.rate / np.median(whole.rate))) < math.log(_FURTHEST)
        return FitInput(*(each[is_used] for each in whole))


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else 0.0


def _exceeds(figure: Figure, limit: float) -> bool:
    return figure.value > math.hypot(limit, SURE * figure.sd)
