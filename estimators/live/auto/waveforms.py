"""The detector model of an analogue waveform."""

from __future__ import annotations

import math
from concurrent.futures import Future, wait
from dataclasses import replace

import numpy as np

from estimators.band import BRIGHTEST, POOR_FIT, Band, Visits
from estimators.beam.autoregressive import RelativeBeam
from estimators.compiled.jit import Array, kernel
from estimators.emission import Correction, Emission
from estimators.geometry import Geometry
from estimators.live.auto.detector_model import BandEstimate, DetectorModel
from estimators.live.auto.scale import Scale
from estimators.live.auto.unit import Follow, matching_unit, trial_run
from estimators.live.auto.waveform_excess import ExcessSearch
from estimators.live.auto.waveform_rows import WAITING, RowJudge
from estimators.live.auto.waveform_tracker import DETECTOR_NOTE, coast, track
from estimators.live.auto.waveform_yields import SumPooling, yields
from estimators.live.auto.withheld import Withheld
from estimators.options import Options
from estimators.pulses.equations import Table
from estimators.pulses.evidence import Memory, highest_dose
from estimators.pulses.reducer import Reducer
from estimators.pulses.simulation import DEPARTURES
from estimators.pulses.table import response_of
from estimators.results import BeamModel

_EXCESS = list(DEPARTURES).index("excess")
# The excess is learned above this yield, and below these shares of the table's highest dose and of
# clipped samples.
_LEAST_YIELD, _THICKEST, _MOST_CLIPPED = 0.05, 0.08, 0.002
# A cup takes away the detector's error but for this share, which varies with the specimen.
_LEFT_BY_CUP = 1 / 3
_BRIEF_S = 0.01  # An epoch that needs no new table is usually done within this.


class WaveformModel(DetectorModel):
    def __init__(
        self, reducer: Reducer, dose: float | None, options: Options, geometry: Geometry
    ) -> None:
        self.pooling = SumPooling(reducer)
        self.no_beam = WAITING
        self._reducer, self._geometry = reducer, geometry
        reducer.want_table = True
        self._memory = Memory.new()
        self._judge: RowJudge | None = None
        self._assumed = dose or options.mean_dose
        self._scale = Scale(options, cautious=True)
        self._search: ExcessSearch | None = None
        self._epoch: list[Visits] = []
        self._uncollected: tuple[BeamModel, Future[float]] | None = None
        self._search_caveats: list[str] = []
        self._slope = 0.0  # of log(lam) in log(1 + b)

    @property
    def emission(self) -> Emission:
        self._collect(blocking=False)
        return self._scale.emission

    @property
    def caveats(self) -> list[str]:
        self._collect(blocking=False)
        return [*map(Withheld, self._withheld()), *self._scale.caveats, *self._search_caveats]

    def _withheld(self) -> list[str]:
        scale = "the nominal dose" if self._assumed else "a rough guess of the dose"
        if self._reducer.unresolved:
            return [
                f"{self._reducer.unresolved}. There is no beam figure, and the image is the "
                "conventional one: the mean of each pixel's samples"
                f"{f' over {scale}' * bool(self._assumed)}, in no unit of yield"
            ]
        if (judge := self._judge) is None:
            return []
        return [
            f"{rows:,} of {judge.rows:,} rows have no beam figure, since {reason}. They show the "
            f"conventional image: the electrons over {scale}, with any stripes left in"
            for reason, rows in judge.withheld.items()
        ]

    def track(self, visits: Visits, beam: RelativeBeam, state: Array, notes: Array) -> None:
        self._collect(blocking=True)
        own = visits.notes["detector"] = np.zeros(len(notes), DETECTOR_NOTE)
        if (table := self._reducer.table) is None:
            coast(visits.step, beam, state, notes)
            return
        search = self._search = self._search or self._new_search(table)
        self._follow(visits, self.correction, beam, state, self._memory, notes, own)
        self._scale.watch(visits, notes)
        if search.is_open:
            self._epoch.append(replace(visits, notes={"tracker": notes, "detector": own}))
        if watch := self._reducer.watch:
            watch.add_scores(
                notes,
                own,
                self.correction,
                pending=search.is_pending,
                beam_error=self._scale.relative_sd,
            )

    def learn(self, beam: BeamModel) -> None:
        if (search := self._search) is None:
            return
        epoch, self._epoch = self._epoch and Visits.join(self._epoch), []
        if not (epoch and self._shows_emission(epoch)):
            search.is_pending = False
            self._revise(beam, self.correction.unit)
        elif self._reducer.executor is None:
            self._revise(beam, self._learn_excess(search, epoch))
        else:
            pending = self._reducer.executor.submit(self._learn_excess, search, epoch)
            self._reducer.pending, self._uncollected = pending, (beam, pending)
            wait([pending], _BRIEF_S)
            self._collect(blocking=False)

    def _learn_excess(self, search: ExcessSearch, epoch: Visits) -> float:
        """Learn from these visits, and return the tracker's unit. New tables take seconds."""
        before, unit, _ = self.correction
        search.learn(epoch, self._replay)
        self._reducer.refits.setdefault(search.applied, search.refit)
        notes, own = epoch.notes["tracker"], epoch.notes["detector"]
        self._slope = abs(own["sensitivity"][:, _EXCESS].sum(dtype=float) / notes["exposure"].sum())
        self._slope = search.slope or self._slope
        return unit if search.applied == before else self._unit_for(search.applied, epoch)

    def _collect(self, *, blocking: bool) -> None:
        """Take in the latest epoch's result. No visit is used before that, whatever the timing."""
        if self._uncollected and (blocking or self._uncollected[1].done()):
            (beam, pending), self._uncollected = self._uncollected, None
            self._revise(beam, pending.result())

    def _revise(self, beam: BeamModel, unit: float) -> None:
        search, relative_sd = self._search, self._judge.relative_sd if self._judge else 0.0
        assert search is not None
        self._scale.revise(beam, search.excess, search.applied, unit, self._slope, relative_sd)
        self.correction, self._search_caveats = self._scale.correction, search.caveats

    def _new_search(self, table: Table) -> ExcessSearch:
        assert self._reducer.detector is not None
        response = response_of(self._reducer.detector, self._reducer.sample_rate_hz)
        search = ExcessSearch(response, table.visit_samples, self._geometry)
        # A detector that was learned from the scan has taken any excess into its own figures.
        search.is_open = search.is_pending = not self._reducer.learned
        return search

    def _shows_emission(self, epoch: Visits) -> bool:
        """Not in the dark, nor where pulses are clipped or lie too thick to be told apart."""
        table, sums, notes = self._reducer.table, epoch.histograms, epoch.notes["tracker"]
        assert table is not None
        lam = self.correction.unit * float(notes["filtered"].mean())
        thickest = _THICKEST * highest_dose(table)
        is_lit = notes["exposure"].sum() > 0 and sums.total.mean() > _LEAST_YIELD * lam
        return bool(is_lit and lam < thickest and sums.clipped.mean() < _MOST_CLIPPED)

    def _follow(
        self,
        visits: Visits,
        used: Correction,
        beam: RelativeBeam,
        state: Array,
        memory: Memory,
        notes: Array,
        own: Array,
    ) -> None:
        table, statistics = self._reducer.table_for(used.excess), visits.histograms.statistics
        assert table is not None
        track(table, statistics, visits.step, used.unit, beam, state, memory, notes, own)

    def _trial(self, visits: Visits, own: Array) -> Follow:
        def follow(used: Correction, beam: RelativeBeam, state: Array, notes: Array) -> None:
            self._follow(visits, used, beam, state, Memory.new(), notes, own)

        return follow

    def _replay(self, visits: Visits, excess: float) -> Array:
        own, used = np.zeros(len(visits.index), DETECTOR_NOTE), self.correction
        trial_run(self._trial(visits, own), visits.notes["tracker"], used._replace(excess=excess))
        return own

    def _unit_for(self, excess: float, visits: Visits) -> float:
        follow = self._trial(visits, np.zeros(len(visits.index), DETECTOR_NOTE))
        return matching_unit(follow, visits.notes["tracker"], self.correction, excess)

    def measure(self, band: Band, lam: Array, lam_sd: Array) -> BandEstimate:
        self._collect(blocking=True)
        excess, unit, _ = self.correction
        table, detector, sums = self._reducer.table_for(excess), self._reducer.detector, band.pooled
        kept = _LEFT_BY_CUP if self._scale.is_pinned else 1.0
        if table is None or detector is None:
            self.no_beam = self._reducer.unresolved
            by_row = np.tile([0.0, self._assumed or 1.0], (band.rows, 1))
        else:
            if self._judge is None:
                response = response_of(detector, self._reducer.sample_rate_hz)
                self._judge = RowJudge(response, table, self._assumed)
            by_row = self._judge.judge(band, lam, unit)
            self.relative_sd = math.hypot(kept * self._judge.relative_sd, self._scale.relative_sd)
            self.no_beam = self._judge.no_beam
        beam, doses = np.empty((2, len(lam))), np.empty((len(lam), 2))
        grade = band.notes["grade"]
        withheld = _apply(by_row, band.row_starts(), lam, lam_sd, unit, kept, beam, doses, grade)
        is_image = sums is band.histograms
        dose = doses if is_image else np.column_stack([band.sum(own) for own in doses.T])
        # The errors of a pixel's repeats are added as if they moved together, which is cautious.
        eta, eta_sd = yields(table, sums, unit * dose[:, 0], band.sum(beam[1]))
        found = self._scale.applied_to(band, BandEstimate(eta, eta_sd, beam[0], beam[1], dose))
        if withheld:
            plain = dose[:, 1] > 0
            total, given = sums.total[plain], dose[plain, 1]
            variance = sums.variance[plain]
            if table is not None and detector is not None:
                # Campbell's theorem, with one electron as the least that could have been missed.
                electrons = np.maximum(total, 1.0)
                variance = electrons * (electrons / given + 1 + detector.height_spread**2)
            spread = np.where(np.isnan(total), np.nan, np.sqrt(variance))
            conventional = np.clip([total / given, spread / given], 0, BRIGHTEST)
            found.eta[plain], found.eta_sd[plain] = conventional
        return found


@kernel
def _apply(
    by_row: Array,
    bounds: Array,
    lam: Array,
    lam_sd: Array,
    unit: float,
    kept: float,
    beam: Array,
    doses: Array,
    grade: Array,
) -> bool:
    """Give visits their `beam` with its error, and their tracked and assumed `doses`.

    `by_row` is what `RowJudge.judge` returns, and a share of its relative error is `kept`.
    Return whether any row's beam is withheld.
    """
    withheld = False
    for row in range(len(by_row)):
        first, stop = bounds[row], bounds[row + 1]
        relative_sd, assumed = kept * by_row[row, 0], by_row[row, 1]
        if assumed > 0:
            withheld |= stop > first
            for k in range(first, stop):
                beam[0, k] = beam[1, k] = math.nan
                doses[k, 0], doses[k, 1], grade[k] = 0.0, assumed, min(grade[k], POOR_FIT)
            continue
        for k in range(np.uint64(first), np.uint64(stop)):  # Unsigned, it is vectorised.
            beam[0, k] = unit * lam[k]
            beam[1, k] = unit * math.sqrt(lam_sd[k] ** 2 + (relative_sd * lam[k]) ** 2)
            doses[k, 0], doses[k, 1] = lam[k], 0.0
    return withheld
