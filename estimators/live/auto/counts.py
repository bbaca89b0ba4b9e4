"""The detector model of ideal electron counts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from estimators.band import Band, Visits
from estimators.beam.autoregressive import RelativeBeam
from estimators.compiled.jit import Array, kernel
from estimators.counts.batch import BATCH
from estimators.counts.evidence import MANY_PARTICLES, RECENT, rough_lam, weigh_visit
from estimators.counts.evidence_batch import fit_ahead, new_curves, profile_near
from estimators.counts.excess import ExcessLearner
from estimators.counts.fit_eta import bounded_lam
from estimators.counts.fit_eta_batch import eta_given_lam, new_space
from estimators.counts.histograms import Histograms, is_saturated
from estimators.counts.likelihood import excess_of, table_for
from estimators.counts.peaks import PEAK, eta_from_peaks, keep_peak
from estimators.counts.singles import SinglesWatch
from estimators.emission import Correction, Emission, Remark, sensitivity
from estimators.geometry import Geometry
from estimators.image.count_pooling import CountPooling
from estimators.live.auto.detector_model import BandEstimate, DetectorModel
from estimators.live.auto.scale import Scale
from estimators.live.auto.tracker import correct, predict, start
from estimators.live.auto.unit import matching_unit
from estimators.options import Options
from estimators.results import BeamModel

# The tracker's unit is found anew from at most so many visits.
_TRIAL_VISITS = 2048
# The correction is checked against the specimen for so many visits.
_CHECKED_VISITS = 2**16
_MAY_BE_DARK = (
    "the counts are wider than Poisson emission gives, and are corrected for that. They are too "
    "few to rule out dark counts as the cause, under which beam and yield would be wrong: blank "
    "the beam and look for counts, or scan for longer"
)


class CountModel(DetectorModel):
    def __init__(self, geometry: Geometry, options: Options) -> None:
        self.pooling = CountPooling(geometry)
        self._n = float(geometry.n)
        self._recent = np.zeros(1, RECENT)
        self._space, self._curves = new_space(), new_curves()
        self._learner = self.excess_learner = ExcessLearner()
        self._scale = Scale(options)
        self._epoch: list[Visits] = []
        self._singles, self._changed = SinglesWatch(), 0

    @property
    def emission(self) -> Emission:
        return self._scale.emission

    @property
    def caveats(self) -> list[str]:
        dark: list[str] = [Remark(_MAY_BE_DARK)] * self._learner.may_be_dark
        return self._scale.caveats + dark + self._singles.caveats

    def track(self, visits: Visits, beam: RelativeBeam, state: Array, records: Array) -> None:
        peaks = self._follow(visits, self.correction, beam, state, self._recent, records)
        visits.notes["peaks"] = peaks
        # Whoever makes rows adds further notes to some of the visits.
        timing = visits.index, visits.step, visits.dwell
        self._epoch.append(Visits(visits.histograms, *timing, {"tracker": records}))
        self._learner.add(visits.histograms)
        self._scale.watch(visits, records)

    def learn(self, beam: BeamModel) -> None:
        learner, scale, (epoch, self._epoch) = self._learner, self._scale, (self._epoch, [])
        before, unit, _ = self.correction
        eta = 1.0
        if before or learner.applied or (learner.excess and learner.excess.error_of(0.0)):
            eta = sum(float(part.histograms.total.sum()) for part in epoch)
            eta /= unit * beam.mean * float(np.concatenate([part.dwell for part in epoch]).sum())
        if learner.applied and not learner.changed and learner.seen <= _CHECKED_VISITS:
            self._singles.add(Histograms.join([part.histograms for part in epoch]))
        if learner.changed != self._changed and learner.excess:
            scale.note_change(learner.applied, learner.changed, eta)
        self._changed = learner.changed
        # Once the emission itself has changed, a new figure says nothing of the earlier doses.
        if learner.applied != before and not learner.changed:
            unit = self._unit_for(learner.applied, Visits.join(epoch))
        scale.revise(beam, learner.excess, learner.applied, unit, sensitivity(eta, learner.applied))
        self.correction, self.relative_sd = scale.correction, scale.relative_sd

    def measure(self, band: Band, lam: Array, lam_sd: Array) -> BandEstimate:
        excess, unit, _ = self.correction
        dose = particles = band.pooled_dose(lam)
        if unit != 1:
            lam, lam_sd, particles = unit * lam, unit * lam_sd, unit * dose
        if band.geometry.line_repeats > 1:
            # The errors of a pixel's repeats are added as if they moved together, to be cautious.
            eta, eta_sd = eta_given_lam(band.pooled, particles, band.sum(lam_sd), excess)
        else:
            eta, eta_sd = _single_visits(band, particles, lam_sd, excess)
        return self._scale.applied_to(band, BandEstimate(eta, eta_sd, lam, lam_sd, dose))

    def _follow(
        self,
        visits: Visits,
        used: Correction,
        beam: RelativeBeam,
        state: Array,
        recent: Array,
        records: Array,
    ) -> Array:
        """Track the visits, and return their peaks."""
        peaks = np.empty(len(records), PEAK)
        table, n = table_for(used.excess), self._n / used.unit
        timing, room = (visits.step, visits.dwell), (self._space, self._curves)
        _track(table, visits.histograms, n, *timing, beam, state, recent, *room, records, peaks)
        return peaks

    def _unit_for(self, excess: float, visits: Visits) -> float:
        """The unit in which these visits read, with that `excess`, as they have read so far."""
        visits = visits.cut(0, min(len(visits.index), _TRIAL_VISITS))

        def follow(used: Correction, beam: RelativeBeam, state: Array, records: Array) -> None:
            self._follow(visits, used, beam, state, self._recent.copy(), records)

        return matching_unit(follow, visits.notes["tracker"], self.correction, excess)


def _single_visits(band: Band, dose: Array, lam_sd: Array, excess: float) -> tuple[Array, Array]:
    """Return the yields of pixels that have one visit at most, given each pixel's `dose`."""
    histograms, peaks = band.histograms, band.notes["peaks"]
    if len(peaks) == band.pixels and not band.geometry.serpentine:
        return eta_from_peaks(histograms, peaks, dose, lam_sd, excess)
    found = np.full((2, band.pixels), np.nan)
    found[:, band.pixel] = eta_from_peaks(histograms, peaks, dose[band.pixel], lam_sd, excess)
    return found[0], found[1]


@kernel
def _track(
    table: Array,
    histograms: Histograms,
    n: float,
    step: Array,
    dwell: Array,
    beam: RelativeBeam,
    states: Array,
    recents: Array,
    space: Array,
    curves: Array,
    records: Array,
    peaks: Array,
) -> None:
    state, recent, lanes = states[0], recents[0], space[0]
    excess, per_sample = excess_of(table), 1.0 / n
    lam, variance = state["lam"], state["variance"]
    first: Any = np.int64(0)  # A literal would have the callees compiled twice.
    while first < len(records):
        # The anchor moves after fixed numbers of visits, so that it does not depend on the cuts.
        if recent["anchored"] == 0:
            has_many = lam * dwell[first] * histograms.samples[first] >= MANY_PARTICLES * n
            recent["anchor"], recent["anchored"] = lam * has_many, BATCH
        count, anchor = min(recent["anchored"], len(records) - first), recent["anchor"]
        per_anchor = 1.0 / anchor if anchor > 0 else 0.0
        if anchor > 0:
            for j in range(count):
                k = np.uint64(first + j)
                lanes["lam"][j] = dwell[k] * histograms.samples[k] * (anchor / n)
            fit_ahead(table, histograms, first, count, space, curves)
        for j in range(count):
            k = np.uint64(first + j)
            keep_peak(lanes, curves[0], j, excess if anchor > 0 else math.nan, peaks[k])
            record: Any = records[k]
            samples = histograms.samples[k]
            share = dwell[k] * samples * per_sample
            lam, variance = predict(lam, variance, beam, step[k], record)
            total = histograms.total[k]
            if not state["started"] and total > 0 and not is_saturated(histograms, first + j):
                rough = rough_lam(total, histograms.hits[k]) / share
                lam, variance = start(state, lam, rough, record)
            lam = bounded_lam(lam, n)
            guess = bounded_lam(share * lam, samples)
            known = profile_near(curves[0], j, lam * per_anchor - 1.0)
            score, exposure = weigh_visit(table, histograms, first + j, guess, known, recent)
            record["count"], record["exposure"] = score + exposure * guess, exposure * share
            lam, variance = correct(state, lam, variance, record)
        first, recent["anchored"] = first + count, recent["anchored"] - count
    state["lam"], state["variance"] = lam, variance
