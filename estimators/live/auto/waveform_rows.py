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
from estimators.pulses.campbell import Campbell, least_rates
from estimators.pulses.equations import Table, errors_of
from estimators.pulses.fit import highest_dose
from estimators.pulses.response import Response
from estimators.pulses.rounding import rounding_error
from estimators.pulses.sums import SAMPLES

# The beam figure is withheld above the first relative error, until it is below the second again.
_GIVE_UP, _RESUME = 0.3, 0.2
# The same for the rate, as shares of the table's highest. Its equations read low near that.
_THICK, _THIN_AGAIN = 0.45, 0.36
# Above this share, Campbell's rate is sure enough to overrule a tracker that reads half as much.
_CROWDED = 0.1
# The table's own error, from simulating a finite number of pulses.
_TABLE_ERROR = 0.01
# A yield far below 1 shows only in rare pairs of electrons, and simulations read it this much too
# high. Under the second figure there is as good as no signal.
_LOW_YIELD_ERROR, _DARK_YIELD = 0.06, 0.02
# A row's yield is averaged with that of the rows before until it rests on so many particles.
_PARTICLES = 100.0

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
    """`doubt` is relative. `lam` is the tracker's mean and `least` Campbell's, per visit."""

    exposure: float
    doubt: float
    lam: float
    least: float
    visits: int
    electrons: float
    is_usable: bool


class RowJudge:
    """`doubt` and `no_beam` are those of the latest row. `withheld` counts rows by their reason."""

    def __init__(self, response: Response, table: Table, dose: float | None) -> None:
        self.doubt = 0.0
        self.no_beam: str | None = WAITING
        self.rows = 0
        self.withheld: Counter[str] = Counter()
        detector = response.detector
        self._table, self._dose = table, dose
        self._campbell = Campbell.of(response, table.visit_samples)
        self._errors = errors_of(detector)
        self._model_error = math.hypot(_TABLE_ERROR, rounding_error(detector))
        self._unusable = _NO_BASELINE if detector.coupling_time_s else _ALL_BLANKED
        # The dose that conventional rows are divided by: the last one measured, if none is given.
        self._assumed = dose
        self._eta = self._particles = 0.0

    def judge(self, band: Band, lam: Array) -> tuple[Array, Array]:
        """Return for each visit the beam's relative doubt, and the dose to assume or else 0."""
        bounds = band.row_starts()
        verdicts = np.array([self._verdict(row) for row in self._rows_of(band, lam, bounds)])
        doubt, assumed = np.repeat(verdicts, np.diff(bounds), axis=0).T
        return doubt, assumed

    def _rows_of(self, band: Band, lam: Array, bounds: Array) -> list[_Row]:
        count, sums = len(bounds) - 1, band.pooled
        tracked, rates = np.zeros((count, 3)), np.empty(count)
        _sum_rows(band.notes["tracker"], band.notes["detector"], lam, self._errors, bounds, tracked)
        least_rates(self._campbell, sums.statistics, rates)
        electrons = sums.total.reshape(count, -1).sum(axis=1)
        usable = sums.statistics[:, SAMPLES].reshape(count, -1).any(axis=1)
        columns = (
            *tracked.T,
            rates * self._table.visit_samples,
            np.diff(bounds),
            electrons,
            usable,
        )
        return [_Row(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]

    def _verdict(self, row: _Row) -> tuple[float, float]:
        if math.isnan(row.lam):
            return 0.0, 0.0
        eta, is_seen = self._mean_yield(row), row.exposure > 0
        self.doubt = 0.0
        if not (is_seen and eta > _DARK_YIELD):
            self.no_beam = _NO_PULSES if row.is_usable else self._unusable
        else:
            faint = _LOW_YIELD_ERROR * math.exp(-eta) / eta
            self.doubt = math.hypot(row.doubt, self._model_error, faint)
            self.no_beam = self._objection(row)
        if not self._dose and (self.no_beam is None or (is_seen and not self._assumed)):
            self._assumed = max(row.lam, row.least) if self.no_beam else row.lam
        self.rows += 1
        if self.no_beam is None:
            return self.doubt, 0.0
        self.withheld[self.no_beam] += 1
        return self.doubt, self._assumed or 1.0

    def _mean_yield(self, row: _Row) -> float:
        own = row.lam * row.visits
        before = min(self._particles, max(_PARTICLES - own, 0.0))
        self._particles = own + before
        self._eta = (row.electrons + before * self._eta) / self._particles
        return self._eta

    def _objection(self, row: _Row) -> str | None:
        highest = highest_dose(self._table)
        most = (_THIN_AGAIN if self.no_beam == _TOO_THICK else _THICK) * highest
        if max(row.lam, row.least) > most or row.least > max(2 * row.lam, _CROWDED * highest):
            return _TOO_THICK
        limit = _RESUME if self.no_beam == _TOO_FAINT else _GIVE_UP
        return _TOO_FAINT if self.doubt > limit else None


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
