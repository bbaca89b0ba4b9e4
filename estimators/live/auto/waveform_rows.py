"""Which rows of a waveform get a beam figure, and how far it can be trusted.

The beam is only as certain as the detector's figures allow. Where those leave it too uncertain,
a row has no beam figure, and its image is the conventional one.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from estimators.band import Band
from estimators.compiled.jit import Array, kernel
from estimators.pulses.campbell import Campbell, rough_figures
from estimators.pulses.equations import Table, errors_of
from estimators.pulses.fit import USUAL_YIELD, highest_dose
from estimators.pulses.response import Response
from estimators.pulses.rounding import rounding_error
from estimators.pulses.sums import SAMPLES

# The beam figure is withheld above the first relative error, until it is below the second again.
_GIVE_UP, _RESUME = 0.3, 0.25
# A dark patch of fewer visits than this keeps its figure, with that error in its band, up to the
# second figure. Otherwise a narrow frame, whose rows are short, would be judged more harshly.
_PATCH_VISITS, _HOPELESS = 512, 0.5
# The same for the rate, as shares of the table's highest. Its equations read low near that.
_THICK, _THIN_AGAIN = 0.45, 0.36
# Above this share, Campbell's rate is sure enough to overrule a tracker that reads half as much.
_CROWDED = 0.025
# The table's own error, from simulating a finite number of pulses. It grows with the rate, by up to
# the second figure at the third's share of the highest.
_TABLE_ERROR, _THICK_ERROR, _FULLY_THICK = 0.01, 0.045, 0.125
# A yield far below 1 shows only in rare pairs of electrons, and simulations read it this much too
# high. Under the second figure there is as good as no signal.
_LOW_YIELD_ERROR, _DARK_YIELD = 0.06, 0.02
# That error grows where the rate is below this share of the highest, as noise outweighs pulses.
_SPARSE = 2.5e-4
# It comes of fitting a yield to each visit, so it falls above this dose, down to this share.
_FEW_PARTICLES, _LEAST_SHARE = 20.0, 1 / 3
# A row's yield is averaged with that of the rows before until it rests on so many particles, and
# Campbell's until it rests on so many electrons. The error of that is about one over their root.
_PARTICLES, _ELECTRONS = 100.0, 2000.0

WAITING = "no row has been finished yet"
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


class _Row(NamedTuple):
    """`doubt` is relative, and `lam` the tracker's mean. `least` and `rough_eta` are Campbell's."""

    exposure: float
    doubt: float
    lam: float
    least: float
    rough_eta: float
    visits: int
    electrons: float
    is_usable: bool


class _RecentMean:
    """A weighted mean of the latest value and as many before it as make up `enough` weight."""

    def __init__(self, enough: float) -> None:
        self.mean = self.weight = 0.0
        self._enough = enough

    def add(self, total: float, weight: float) -> None:
        before = min(self.weight, max(self._enough - weight, 0.0))
        self.weight = weight + before
        self.mean = (total + before * self.mean) / self.weight


class RowJudge:
    """`doubt` and `no_beam` are those of the latest row. `withheld` counts rows by their reason."""

    def __init__(self, response: Response, table: Table, dose: float | None) -> None:
        self.doubt = 0.0
        self.no_beam: str | None = WAITING
        self.rows = 0
        self.withheld: Counter[str] = Counter()
        detector = response.detector
        self._table, self._dose, self._highest = table, dose, highest_dose(table)
        self._campbell = Campbell.of(response, table.visit_samples)
        self._errors = errors_of(detector)
        self._model_error = math.hypot(_TABLE_ERROR, rounding_error(detector))
        self._unusable = _NO_BASELINE if detector.coupling_time_s else _ALL_BLANKED
        # The dose that conventional rows are divided by: the last one measured, if none is given.
        self._assumed = dose
        self._faint_visits = 0  # in succession
        self._eta, self._rough_eta = _RecentMean(_PARTICLES), _RecentMean(_ELECTRONS)

    def judge(self, band: Band, lam: Array) -> tuple[Array, Array]:
        """Return for each visit the beam's relative doubt, and the dose to assume or else 0."""
        bounds = band.row_starts()
        verdicts = np.array([self._verdict(row) for row in self._rows_of(band, lam, bounds)])
        doubt, assumed = np.repeat(verdicts, np.diff(bounds), axis=0).T
        return doubt, assumed

    def _rows_of(self, band: Band, lam: Array, bounds: Array) -> list[_Row]:
        count, sums = len(bounds) - 1, band.pooled
        tracked, (eta, rates) = np.zeros((count, 3)), np.empty((2, count))
        _sum_rows(band.notes["tracker"], band.notes["detector"], lam, self._errors, bounds, tracked)
        rough_figures(self._campbell, sums.statistics, eta, rates)
        electrons = sums.total.reshape(count, -1).sum(axis=1)
        usable = sums.statistics[:, SAMPLES].reshape(count, -1).any(axis=1)
        doses = rates * self._table.visit_samples
        columns = (*tracked.T, doses, eta, np.diff(bounds), electrons, usable)
        return [_Row(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]

    def _verdict(self, row: _Row) -> tuple[float, float]:
        if math.isnan(row.lam):
            return 0.0, 0.0
        self._eta.add(row.electrons, row.lam * row.visits)
        self.doubt, is_seen = 0.0, row.exposure > 0
        if not (is_seen and self._eta.mean > _DARK_YIELD):
            self.no_beam = _NO_PULSES if row.is_usable else self._unusable
        else:
            thick = _THICK_ERROR * min(row.lam / (_FULLY_THICK * self._highest), 1.0)
            self.doubt = math.hypot(row.doubt, self._model_error, thick, self._low_yield_doubt(row))
            self.no_beam = self._objection(row)
        if self.no_beam is None:
            self._assumed = self._dose or row.lam
        elif not self._assumed:
            self._assumed = self._first_guess(row)
        self.rows += 1
        if self.no_beam is None:
            return self.doubt, 0.0
        self.withheld[self.no_beam] += 1
        return self.doubt, self._assumed or 1.0

    def _first_guess(self, row: _Row) -> float | None:
        """A dose that keeps conventional rows near the right brightness, if the row is not dark."""
        if row.exposure > 0:
            return max(row.lam, row.least)
        dose = row.electrons / row.visits / USUAL_YIELD
        return dose if dose > 1 else None

    def _low_yield_doubt(self, row: _Row) -> float:
        """There the tracker is slow to rise from too low a guess, which Campbell's yield shows."""
        eta, rough = self._eta.mean, self._rough_eta
        if row.electrons > 0 and not math.isnan(row.rough_eta):
            rough.add(row.electrons * row.rough_eta, row.electrons)
        if rough.weight:
            eta = min(eta, max(rough.mean + rough.weight**-0.5, _DARK_YIELD))
        error = _LOW_YIELD_ERROR * max(_SPARSE * self._highest / row.lam, 1.0) ** 0.5
        error *= min(max((_FEW_PARTICLES / row.lam) ** 0.5, _LEAST_SHARE), 1.0)
        return math.hypot(error, min(self._eta.mean - eta, eta)) * math.exp(-eta) / eta

    def _objection(self, row: _Row) -> str | None:
        most = (_THIN_AGAIN if self.no_beam == _TOO_THICK else _THICK) * self._highest
        if max(row.lam, row.least) > most or row.least > max(2 * row.lam, _CROWDED * self._highest):
            return _TOO_THICK
        limit = _RESUME if self.no_beam == _TOO_FAINT else _GIVE_UP
        self._faint_visits = self._faint_visits + row.visits if self.doubt > limit else 0
        lasts = self._faint_visits >= _PATCH_VISITS or self.no_beam == _TOO_FAINT
        return _TOO_FAINT if self.doubt > (limit if lasts else _HOPELESS) else None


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
