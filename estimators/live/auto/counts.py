"""The detector model of ideal electron counts."""

from __future__ import annotations

import numpy as np

from estimators.band import Band, Visits
from estimators.beam.autoregressive import ArBeam
from estimators.compiled.jit import Array, kernel
from estimators.counts.evidence import RECENT, rough_lam, weigh_visit
from estimators.counts.fit_eta import bounded_lam
from estimators.counts.fit_eta_batch import eta_given_lam
from estimators.counts.histograms import Histograms, is_saturated
from estimators.counts.likelihood import touchard_table
from estimators.geometry import Geometry
from estimators.image.count_pooling import CountPooling
from estimators.live.auto.detector_model import DetectorModel, Measured
from estimators.live.auto.tracker import correct, predict, start
from estimators.options import Options


class CountModel(DetectorModel):
    def __init__(self, geometry: Geometry, options: Options | None = None) -> None:
        self.pooling = CountPooling(geometry)
        self._n = float(geometry.n)
        self._recent = np.zeros(1, RECENT)

    def track(self, visits: Visits, beam: ArBeam, state: Array, notes: Array) -> None:
        counts, step, dwell = visits.histograms, visits.step, visits.dwell
        _track(touchard_table(), counts, self._n, step, dwell, beam, state, self._recent, notes)

    def measure(self, band: Band, lam: Array, lam_sd: Array) -> Measured:
        dose = band.pooled_dose(lam)
        # The errors of a pixel's repeats are added as if they moved together, which is cautious.
        return Measured(*eta_given_lam(band.pooled, dose, band.sum(lam_sd)), lam, lam_sd, dose)


@kernel
def _track(
    table: Array,
    histograms: Histograms,
    n: float,
    step: Array,
    dwell: Array,
    beam: ArBeam,
    states: Array,
    recent: Array,
    notes: Array,
) -> None:
    state = states[0]
    lam, variance = state["lam"], state["variance"]
    for k in range(len(notes)):
        note, samples = notes[k], histograms.samples[k]
        share = dwell[k] * samples / n
        lam, variance = predict(lam, variance, beam, step[k], note)
        if not state["started"] and histograms.total[k] > 0 and not is_saturated(histograms, k):
            first = rough_lam(histograms.total[k], histograms.hits[k]) / share
            lam, variance = start(state, lam, first, note)
        lam = bounded_lam(lam, n)
        guess = bounded_lam(share * lam, samples)
        score, exposure = weigh_visit(table, histograms, k, guess, recent[0])
        note["count"], note["exposure"] = score + exposure * guess, exposure * share
        lam, variance = correct(state, lam, variance, note)
    state["lam"], state["variance"] = lam, variance
