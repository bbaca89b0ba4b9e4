"""The detector model of an analogue waveform."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from estimators.band import BRIGHTEST, POOR_FIT, Band, Visits
from estimators.beam.autoregressive import ArBeam
from estimators.compiled.jit import Array, kernel
from estimators.live.auto.detector_model import DetectorModel, Measured
from estimators.live.auto.tracker import correct, predict, start
from estimators.live.auto.waveform_rows import WAITING, RowJudge
from estimators.live.auto.waveform_yields import SumPooling, yields
from estimators.options import Options
from estimators.pulses.equations import CHECKS, Table
from estimators.pulses.fit import Memory, highest_dose, rough_rate, weigh_visit
from estimators.pulses.reducer import Reducer
from estimators.pulses.simulation import DEPARTURES
from estimators.pulses.table import response_of

# What is noted about a visit besides the tracker's notes. Summed over many visits, `scores` over
# `information` is the relative departure from the detector's figures in each of CHECKS. `doubt` is
# how far the beam is misread for each of DEPARTURES, times the visit's exposure.
DETECTOR_NOTE = np.dtype(
    [
        ("scores", "f4", len(CHECKS)),
        ("information", "f4", len(CHECKS)),
        ("doubt", "f4", len(DEPARTURES)),
    ]
)


class WaveformModel(DetectorModel):
    def __init__(
        self, reducer: Reducer, dose: float | None, options: Options | None = None
    ) -> None:
        self.pooling = SumPooling(reducer)
        self.no_beam = WAITING
        self._reducer, self._dose = reducer, dose
        reducer.want_table = True
        self._memory = Memory.new()
        self._judge: RowJudge | None = None

    @property
    def caveats(self) -> list[str]:
        scale = "the nominal dose" if self._dose else "a rough guess of the dose"
        if self._reducer.unresolved:
            return [
                f"{self._reducer.unresolved}. There is no beam figure, and the image is the "
                "conventional one: the mean of each pixel's samples"
                f"{f' over {scale}' * bool(self._dose)}, in no unit of yield"
            ]
        if (judge := self._judge) is None:
            return []
        return [
            f"{rows:,} of {judge.rows:,} rows have no beam figure, since {reason}. They show the "
            f"conventional image: the electrons over {scale}, with any stripes left in"
            for reason, rows in judge.withheld.items()
        ]

    def track(self, visits: Visits, beam: ArBeam, state: Array, notes: Array) -> None:
        own = visits.notes["detector"] = np.zeros(len(notes), DETECTOR_NOTE)
        if (table := self._reducer.table) is None:
            _coast(visits.step, beam, state, notes)
        else:
            statistics = visits.histograms.statistics
            _track(table, statistics, visits.step, beam, state, self._memory, notes, own)
            if self._reducer.watch:
                self._reducer.watch.add_scores(notes, own)

    def measure(self, band: Band, lam: Array, lam_sd: Array) -> Measured:
        table, detector, sums = self._reducer.table, self._reducer.detector, band.pooled
        if table is None or detector is None:
            self.no_beam = self._reducer.unresolved
            assumed = np.full(len(lam), self._dose or 1.0)
        else:
            if self._judge is None:
                response = response_of(detector, self._reducer.sample_rate_hz)
                self._judge = RowJudge(response, table, self._dose)
            doubt, assumed = self._judge.judge(band, lam)
            self.doubt, self.no_beam = self._judge.doubt, self._judge.no_beam
            lam_sd = np.sqrt(lam_sd**2 + (doubt * lam) ** 2)
        withheld = assumed > 0
        if withheld.any():
            grade = band.notes["grade"]
            grade[withheld] = np.minimum(grade[withheld], POOR_FIT)
            lam, lam_sd = np.where(withheld, np.nan, lam), np.where(withheld, np.nan, lam_sd)
        dose = np.column_stack([band.sum(np.where(withheld, 0.0, lam)), band.sum(assumed)])
        # The errors of a pixel's repeats are added as if they moved together, which is cautious.
        eta, eta_sd = yields(table, sums, dose[:, 0], band.sum(lam_sd))
        if (plain := dose[:, 1] > 0).any():
            total, given = sums.total[plain], dose[plain, 1]
            variance = sums.variance[plain]
            if table is not None and detector is not None:
                # Campbell's theorem, with one electron as the least that could have been missed.
                electrons = np.maximum(total, 1.0)
                variance = electrons * (electrons / given + 1 + detector.height_spread**2)
            spread = np.where(np.isnan(total), np.nan, np.sqrt(variance))
            eta[plain], eta_sd[plain] = np.clip([total / given, spread / given], 0, BRIGHTEST)
        return Measured(eta, eta_sd, lam, lam_sd, dose)


@kernel
def _track(
    table: Table,
    statistics: Array,
    step: Array,
    beam: ArBeam,
    states: Array,
    memory: Memory,
    notes: Array,
    own: Array,
) -> None:
    state, samples = states[0], table.visit_samples
    lam, variance = state["lam"], state["variance"]
    lowest, highest = math.exp(table.first_rate) * samples, highest_dose(table)
    for k in range(len(notes)):
        note, row = notes[k], statistics[k]
        lam, variance = predict(lam, variance, beam, step[k], note)
        if not state["started"] and rough_rate(table, row) > 0:
            lam, variance = start(state, lam, rough_rate(table, row) * samples, note)
        lam = min(max(lam, lowest), highest)
        note["count"] = note["exposure"] = 0.0
        if state["started"]:
            node = weigh_visit(table, row, lam / samples, memory)
            note["count"] = memory.scores[0] + memory.information[0]
            note["exposure"] = memory.information[0] / lam
            _note_detector(node, memory, note["exposure"], own[k])
        lam, variance = correct(state, lam, variance, note)
    state["lam"], state["variance"] = lam, variance


@kernel(inline=True)
def _note_detector(node: Any, memory: Memory, exposure: float, note: Any) -> None:
    for c in range(len(note["scores"])):
        note["scores"][c], note["information"][c] = memory.scores[c + 1], memory.information[c + 1]
    for d in range(len(note["doubt"])):
        note["doubt"][d] = exposure * node["doubt"][d]


@kernel
def _coast(step: Array, beam: ArBeam, states: Array, notes: Array) -> None:
    state = states[0]
    for k in range(len(notes)):
        lam, variance = predict(state["lam"], state["variance"], beam, step[k], notes[k])
        notes[k]["count"] = notes[k]["exposure"] = 0.0
        state["lam"], state["variance"] = correct(state, lam, variance, notes[k])
