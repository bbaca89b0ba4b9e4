"""The `auto` estimator, put together from its parts."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Generator
from typing import TYPE_CHECKING

import numpy as np

from estimators.band import Band, Exposure, Statistics, Visits
from estimators.emission import Emission
from estimators.geometry import Geometry
from estimators.live.auto.counts import CountModel
from estimators.live.auto.detector_model import DetectorModel
from estimators.live.auto.images import images_of, per_visit
from estimators.live.auto.learner import Learner
from estimators.live.auto.levels import LevelFinder, Levels
from estimators.live.auto.scatter import ScatterWatch
from estimators.live.auto.smoother import (
    CUSUM_DROP,
    CUSUM_SKIP,
    LevelState,
    Smoothed,
    smooth_levels,
    smooth_rows,
)
from estimators.live.auto.tracker import FILTER_RECORD, new_state
from estimators.live.base import LiveEstimator
from estimators.options import Options
from estimators.results import BeamModel, BeamReading, Rows

if TYPE_CHECKING:
    from estimators.pulses.reducer import Reducer

# The model is revised after fixed numbers of visits, never at block boundaries. These epochs
# double from the first figure to the second, and once more while no search finds levels.
_EPOCHS, _SEARCHES = (256, 4096), (2048, 32768)
# Visits that the latest reading of a jumping beam looks back over; it settles within about 20.
_READING_VISITS = 64


class Auto(LiveEstimator):
    """Learns the beam while it estimates. Its rows carry error bars.

    It takes the histograms of counts or, given a `reducer`, that one's sums of a waveform.
    """

    has_error_bars = True

    def __init__(
        self, geometry: Geometry, options: Options, reducer: Reducer | None = None
    ) -> None:
        super().__init__(geometry)
        self._state = new_state(options.dose, geometry.n)
        self._detector: DetectorModel
        if reducer is None:
            self._detector = CountModel(geometry, options)
        else:
            from estimators.live.auto.waveforms import WaveformModel

            dose = options.dose and float(self._state["lam"][0])
            self._detector = WaveformModel(reducer, dose, options, geometry)
        self.pooling, self.excess_learner = self._detector.pooling, self._detector.excess_learner
        self._learner = Learner(options)
        self._finder = LevelFinder()
        self._scatter = ScatterWatch()
        self._until_epoch = _EPOCHS[0]
        self._seen, self._next_search = 0, _SEARCHES[0]
        self._search: Generator[None, None, Levels | None] | None = None
        self._levels: Levels | None = None
        self._belief, self._cusum = np.empty(0), 0.0
        self._latest = np.empty(0, FILTER_RECORD)

    @property
    def _particles(self) -> float:
        """Those that one of the tracker's units stands for."""
        return self._detector.correction.unit * self._detector.correction.scale

    @property
    def emission(self) -> Emission:
        return self._detector.emission

    @property
    def reading(self) -> BeamReading | None:
        state = self._state[0]
        if not state["started"] or self.no_beam:
            return None
        lam, variance = state["lam"], state["variance"]
        if self._levels is not None and self._cusum < CUSUM_SKIP:
            count = len(self._latest)
            trace = Smoothed(np.full(count, lam), np.full(count, variance))
            level_state = LevelState.over(self._levels, self._levels.chain.stationary.copy(), count)
            smooth_levels(
                self._latest, np.ones(count), np.array([0, count]), level_state, 0.0, trace
            )
            lam, variance = trace.lam[-1], trace.variance[-1]
        lam_sd = math.sqrt(variance + (self._detector.relative_sd * lam) ** 2)
        return BeamReading(float(lam) * self._particles, lam_sd * self._particles)

    @property
    def model(self) -> BeamModel | None:
        if self.no_beam:
            return None
        if self._levels is not None and self._cusum <= CUSUM_DROP:
            model = self._levels.chain.describe(learned=True)
        elif self._state["started"][0]:
            model = self._learner.model(float(self._state["lam"][0]))
        else:
            return None
        if (factor := self._particles) == 1:
            return model
        levels = tuple(level * factor for level in model.levels)
        return dataclasses.replace(model, mean=model.mean * factor, levels=levels)

    @property
    def no_beam(self) -> str | None:
        return self._detector.no_beam

    @property
    def caveats(self) -> list[str]:
        return self._detector.caveats + self._scatter.caveats + super().caveats

    def push(
        self,
        histograms: Statistics,
        *,
        frame: int,
        index: int,
        pause: float = 0.0,
        dwell_scale: float = 1.0,
    ) -> list[Rows]:
        finished, first = [], 0
        while first < histograms.visits:
            stop = min(first + self._until_epoch, histograms.visits)
            finished += super().push(
                histograms if stop - first == histograms.visits else histograms.cut(first, stop),
                frame=frame,
                index=index + first,
                pause=0.0 if first else pause,
                dwell_scale=dwell_scale,
            )
            self._seen += stop - first
            self._until_epoch -= stop - first
            if not self._until_epoch:
                self._until_epoch = min(self._seen, _EPOCHS[1])
                self._learn()
            first = stop
        return finished

    def _track(self, visits: Visits) -> None:
        records = visits.notes["tracker"] = np.empty(len(visits.index), FILTER_RECORD)
        self._detector.track(visits, self._learner.beam, self._state, records)
        self._learner.watch(records, visits.step)
        self._finder.watch(records, visits.step)
        self._scatter.watch(records, poor_fit=self.poor_fit)
        if len(records) < _READING_VISITS:
            records = np.concatenate([self._latest, records])
        self._latest = records[-_READING_VISITS:]

    def _learn(self) -> None:
        changed = self._learner.learn()
        if changed or self._cusum > CUSUM_DROP:
            self._levels, self._cusum, self._next_search = None, 0.0, _SEARCHES[0]
            self._finder.forget()
            self._search = None
        elif self._finder.visits >= self._next_search:
            longest = _SEARCHES[1] * (2 if self._levels is None else 1)
            self._next_search = self._finder.visits + min(self._finder.visits, longest)
            self._search = self._finder.search()
        if self._search is not None:
            try:
                next(self._search)
            except StopIteration as done:
                self._adopt(done.value)
        self._detector.learn(self._learner.model(float(self._state["lam"][0])))

    def _adopt(self, found: Levels | None) -> None:
        if found is not None and (
            self._levels is None or len(found.chain.levels) != len(self._belief)
        ):
            self._belief = found.chain.stationary.copy()
        self._levels, self._cusum, self._search = found, 0.0, None

    def _rows(self, band: Band) -> list[Rows]:
        records = band.notes["tracker"]
        bounds = band.row_starts()
        space = np.empty((4, len(records)))
        trace = Smoothed(space[0], space[1])
        smooth_rows(records, bounds, trace, Smoothed(space[2], space[3]))
        if self._levels is not None:
            longest = min(len(records), self.geometry.row_visits)
            level_state = LevelState.over(self._levels, self._belief, longest)
            self._cusum = smooth_levels(records, band.step, bounds, level_state, self._cusum, trace)
        per_visit(trace.lam, trace.variance, band.dwell)
        eta, eta_sd, lam, lam_sd, dose = self._detector.measure(band, *trace)
        arrays = images_of(band, eta, lam, eta_sd, lam_sd)
        band.exposure = Exposure(dose, band.notes["grade"], self._detector.correction)
        return [Rows("rows", band.frame, band.row, arrays, band)]
