"""The detector model of an analogue waveform.

The beam is only as certain as the detector's figures allow. Where those leave it too uncertain,
a row has no beam figure, and its image is the conventional one.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np

from estimators.band import Band, Visits
from estimators.beam.autoregressive import ArBeam
from estimators.compiled.jit import Array, kernel
from estimators.live.auto.detector_model import DetectorModel, Measured
from estimators.live.auto.tracker import correct, predict, start
from estimators.live.auto.waveform_yields import BRIGHTEST, SumPooling, yields
from estimators.pulses.detector import Detector
from estimators.pulses.equations import CHECKS, STEP, Table, errors_of
from estimators.pulses.fit import Memory, rough_rate, weigh_visit
from estimators.pulses.reducer import Reducer
from estimators.pulses.rounding import rounding_error
from estimators.pulses.simulation import DEPARTURES
from estimators.pulses.sums import SAMPLES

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
# The beam figure is withheld above the first relative error, until it is below the second again.
_GIVE_UP, _RESUME = 0.3, 0.2
# The table's own error, from simulating a finite number of pulses.
_TABLE_ERROR = 0.01
# The share of the table's highest rate above which the tracker counts as stuck there.
_NEAR_LIMIT = 0.7

_NO_PULSES = "no pulses were seen"
_ALL_BLANKED = "their samples are all clipped, spoiled by pick-up, or too few to hold a pulse"
_NO_BASELINE = (
    "the amplifier is AC coupled and the pulses leave no gap that shows the baseline; couple it "
    "directly, or lower the current"
)
_TOO_THICK = "the pulses lie so thick that the signal is smooth; lower the current"
_TOO_FAINT = (
    "the yield is too low to tell particles from their electrons, with the detector known only "
    "this well; a better calibration or a lower current helps"
)
_WAITING = "no row has been finished yet"


class WaveformModel(DetectorModel):
    def __init__(self, reducer: Reducer, dose: float | None) -> None:
        self.pooling = SumPooling(reducer)
        self.no_beam = _WAITING
        self._reducer, self._dose = reducer, dose
        reducer.want_table = True
        self._memory = Memory.new()
        # The dose that conventional rows are divided by: the last one measured, if none is given.
        self._assumed = dose
        self._rows = 0
        self._withheld: Counter[str] = Counter()

    @property
    def caveats(self) -> list[str]:
        scale = "the nominal dose" if self._dose else "a rough guess of the dose"
        if self._reducer.unresolved:
            return [
                f"the samples hold no word of the beam: {self._reducer.unresolved}. There is no "
                "beam figure, and the image is the conventional one: the mean of each pixel's "
                f"samples{f' over {scale}' * bool(self._dose)}, in no unit of yield"
            ]
        return [
            f"{rows:,} of {self._rows:,} rows have no beam figure, since {reason}. They show the "
            f"conventional image: the electrons over {scale}, with any stripes left in"
            for reason, rows in self._withheld.items()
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
        bounds = band.row_starts()
        if table is None or detector is None:
            self.no_beam = self._reducer.unresolved
            assumed = np.full(len(lam), self._dose or 1.0)
        else:
            doubt, assumed = self._judge_rows(table, detector, band, lam, bounds)
            lam_sd = np.sqrt(lam_sd**2 + (doubt * lam) ** 2)
        withheld = assumed > 0
        if withheld.any():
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

    def _judge_rows(
        self, table: Table, detector: Detector, band: Band, lam: Array, bounds: Array
    ) -> tuple[Array, Array]:
        """Return for each visit the beam's doubt, and the dose to assume or else 0."""
        rows = np.zeros((len(bounds) - 1, 3))
        errors = errors_of(detector)
        _sum_rows(band.notes["tracker"], band.notes["detector"], lam, errors, bounds, rows)
        verdicts = np.zeros((len(rows), 2))
        model_error = math.hypot(_TABLE_ERROR, rounding_error(detector))
        usable = band.pooled.statistics[:, SAMPLES].reshape(len(rows), -1).any(axis=1)
        unusable = _NO_BASELINE if detector.coupling_time_s else _ALL_BLANKED
        for (exposure, doubt, mean), verdict, used in zip(
            rows.tolist(), verdicts, usable, strict=True
        ):
            if math.isnan(mean):
                continue
            limit = _GIVE_UP if self.no_beam in (None, _WAITING) else _RESUME
            self.doubt = verdict[0] = math.hypot(doubt, model_error) if exposure > 0 else 0.0
            if not exposure > 0:
                self.no_beam = _NO_PULSES if used else unusable
            elif mean > _NEAR_LIMIT * _highest_dose(table):
                self.no_beam = _TOO_THICK
            else:
                self.no_beam = _TOO_FAINT if self.doubt > limit else None
            if not self._dose and (self.no_beam is None or (exposure > 0 and not self._assumed)):
                self._assumed = mean
            self._rows += 1
            if self.no_beam:
                self._withheld[self.no_beam] += 1
                verdict[1] = self._assumed or 1.0
        doubt, assumed = np.repeat(verdicts, np.diff(bounds), axis=0).T
        return doubt, assumed


@kernel(inline=True)
def _highest_dose(table: Table) -> float:
    return math.exp(table.first_rate + (len(table.nodes) - 1) * STEP) * table.visit_samples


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
    lowest, highest = math.exp(table.first_rate) * samples, _highest_dose(table)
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


@kernel
def _sum_rows(
    notes: Array, own: Array, lam: Array, errors: Array, bounds: Array, out: Array
) -> None:
    """Give each row its summed exposure, the relative doubt of its beam, and its mean beam."""
    for row in range(len(out)):
        first, stop = bounds[row], bounds[row + 1]
        exposure = variance = beam = 0.0
        for k in range(first, stop):
            exposure += notes[k]["exposure"]
            beam += lam[k]
        for d in range(len(errors)):
            doubt = 0.0
            for k in range(first, stop):
                doubt += own[k]["doubt"][d]
            variance += (errors[d] * doubt / exposure) ** 2
        out[row, 0], out[row, 1], out[row, 2] = exposure, math.sqrt(variance), beam / (stop - first)
