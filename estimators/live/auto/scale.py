"""The scale of `auto`'s results: what it rests on, its error, and which rows had a wrong one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.band import Band, Visits
from estimators.compiled.jit import Array
from estimators.emission import Correction, Emission, Excess, Remark, sensitivity
from estimators.live.auto.cup import Cup
from estimators.live.auto.detector_model import BandEstimate
from estimators.live.measured import fits
from estimators.options import Options
from estimators.results import BeamModel

# A relative error of the beam from which there is a caveat,
_ERROR = 0.05
# unless it lies within so many of the rows' own standard deviations.
_SIGMAS = 3.0
# Intervals of 95 % may miss this share of a frame anyway, so for fewer rows a note is enough.
_FEW = 0.05
# The error bars of a waveform hold this much for the model already.
_USUAL = 0.02
# An excess of so many standard errors is either corrected for, or named by health as a fault.
_PLAIN = 4.5
# The rows of so many epochs are compared with what is known later.
_EARLY_EPOCHS = 32


class _Rows(NamedTuple):
    """The rows up to number `stop` of `frame` were made with this `factor` and `relative_sd`."""

    frame: int
    stop: int
    factor: float
    relative_sd: float


class _Changes(NamedTuple):
    """The visits that were `late` in being corrected, and their `worst` error."""

    late: int = 0
    worst: float = 0.0
    remark: Remark | None = None


class Scale:
    """`relative_sd` is the beam's error from the excess, or from the cup if that is in use.

    If it is `cautious`, it includes the excess that the samples cannot rule out, even unsuspected.
    """

    def __init__(self, options: Options, *, cautious: bool = False) -> None:
        self.correction, self.relative_sd = Correction(), 0.0
        self._cup, self._cautious = Cup(options), cautious
        self._has_reading = options.mean_dose is not None
        self._height = self._row_visits = 1
        self._excess: Excess | None = None
        self._first_frame: int | None = None
        self._frame = self._stop = self._seen = 0
        self._early: list[_Rows] = []
        self._slope = self._uneven = 0.0
        # The account of the changes, and the one to go back to if the latest turns out a fault.
        self._changes = self._confirmed = _Changes()

    @property
    def is_pinned(self) -> bool:
        return self._cup.relative_sd is not None

    @property
    def emission(self) -> Emission:
        found, cup, applied = self._excess, self._cup, self.correction.excess
        b, sd = (math.expm1(found.log), math.exp(found.log) * found.sd) if found else (None, None)
        if cup.relative_sd is None:
            return Emission(b, sd, applied)
        return Emission(b, sd, applied, cup.scale, cup.scale * cup.relative_sd)

    @property
    def caveats(self) -> list[str]:
        remarks = (self._early_rows(), self._changes.remark, self._unevenness(), self._vague())
        return [*self._cup.caveats, *filter(None, remarks)]

    def watch(self, visits: Visits, records: Array) -> None:
        self._seen += len(records)
        if self._has_reading:
            self._cup.watch(records, fits(visits.notes["signal"]))

    def applied_to(self, band: Band, found: BandEstimate) -> BandEstimate:
        """Pin results that are in particles, and add the scale's error to their own."""
        if self._first_frame is None:
            self._first_frame = band.frame
            self._height, self._row_visits = band.geometry.height, band.geometry.row_visits
        self._frame, self._stop = band.frame, band.row + band.rows
        eta, eta_sd, lam, lam_sd, dose = found
        if self.relative_sd:
            # The electrons are known, so the yield is off by the same share as the beam.
            eta_sd = np.sqrt(eta_sd**2 + (self.relative_sd * eta) ** 2)
            lam_sd = np.sqrt(lam_sd**2 + (self.relative_sd * lam) ** 2)
        if (scale := self.correction.scale) != 1:
            eta, eta_sd, lam, lam_sd = eta / scale, eta_sd / scale, lam * scale, lam_sd * scale
        return BandEstimate(eta, eta_sd, lam, lam_sd, dose)

    def revise(
        self,
        beam: BeamModel,
        excess: Excess | None,
        applied: float,
        unit: float,
        slope: float,
        detector_sd: float = 0.0,
    ) -> None:
        """`slope` is that of log(lam) in log(1 + b); `detector_sd` is a relative error."""
        if self._first_frame is not None and len(self._early) < _EARLY_EPOCHS:
            self._early.append(_Rows(self._frame, self._stop, self._factor, self.relative_sd))
        if excess is None and self.correction.excess and not applied:
            self._changes = self._confirmed
        relative_sd = slope * excess.error_of(applied) if excess else 0.0
        if excess and self._cautious and not relative_sd:
            possible = slope * math.hypot(max(excess.log, 0.0), excess.sd)
            relative_sd = math.sqrt(max(possible**2 - _USUAL**2, 0.0))
        self._cup.learn(beam, unit, math.hypot(relative_sd, detector_sd))
        self._excess, self._slope = excess, slope
        self._uneven = slope * excess.spread if excess else 0.0
        self.relative_sd = math.hypot(
            relative_sd if self._cup.relative_sd is None else self._cup.relative_sd, self._uneven
        )
        self.correction = Correction(applied, unit, self._cup.scale)

    def note_change(self, applied: float, since: int, eta: float) -> None:
        """Before `revise`: the emission changed after visit `since`, and now needs `applied`."""
        before, so_far = self.correction.excess, self._changes
        self._confirmed = so_far
        step = abs(math.log1p(applied) - math.log1p(before))
        if (error := step * sensitivity(eta, (applied + before) / 2)) < _ERROR:
            return
        late, size = self._seen - since, self._height * self._row_visits
        done = self._stop * self._row_visits
        first = max(self._frame - math.ceil(max(late - done, 0) / size), self._first_frame or 0)
        if so_far.remark and so_far.remark.frames:
            first = so_far.remark.frames[0]
        late, worst = so_far.late + late, max(so_far.worst, error)
        text = (
            f"the emission's excess changes along the scan, last from {before:.2f} to "
            f"{applied:.2f} in frame {self._frame}. That is followed late, so in up to "
            f"{late:,} visits beam and yield are off by up to {math.expm1(worst):.0%}"
        )
        minor = late < _FEW * size * (self._frame - first + 1)
        self._changes = _Changes(late, worst, Remark.on((first, self._frame), text, minor=minor))

    @property
    def _factor(self) -> float:
        return self.correction.unit * self.correction.scale

    def _early_rows(self) -> Remark | None:
        now = self._factor
        wrong = [
            rows
            for rows in self._early
            if abs(math.log(rows.factor / now))
            > max(_ERROR, _SIGMAS * math.hypot(rows.relative_sd, self.relative_sd))
        ]
        if not wrong or self._first_frame is None or now == 1:
            return None
        frame, stop, _, _ = wrong[-1]
        worst = max((rows.factor / now for rows in wrong), key=lambda ratio: abs(math.log(ratio)))
        causes = ["the emission's excess was known"] * (self.correction.unit != 1)
        cause = " and ".join(causes + ["the scale was pinned"] * (self.correction.scale != 1))
        text = (
            f"the rows up to row {stop - 1} of frame {frame} were estimated before {cause}. Their "
            f"beam reads up to {abs(worst - 1):.0%} {'low' if worst < 1 else 'high'}, and their "
            "yield the other way, beyond the error bars. Later frames' totals make up for it"
        )
        minor = frame == self._first_frame and stop <= _FEW * self._height
        return Remark.on((self._first_frame, frame), text, minor=minor)

    def _vague(self) -> Remark | None:
        found = self._excess
        if not (self._cautious and found) or self.is_pinned:
            return None
        is_unsure = found.log < _PLAIN * found.sd
        uncorrected = (found.log - math.log1p(self.correction.excess)) * is_unsure
        if self._slope * math.hypot(uncorrected, found.sd) < _ERROR:
            return None
        if found.log < _SIGMAS * found.sd:  # Poisson emission fits; the error bars cover the rest.
            return None
        text = (
            f"the emission's excess reads {math.expm1(found.log):.2f}, but only to within "
            f"{2 * found.sd:.2f}, and each 0.1 of it moves beam and yield by "
            f"{self._slope / 10:.0%}. A Faraday cup's reading, given as --current-pa, fixes their "
            "scale"
        )
        return Remark.on(None, text, minor=True)

    def _unevenness(self) -> Remark | None:
        if self._uneven < _ERROR:
            return None
        return Remark(
            "the emission's excess differs from one part of the image to another, and one figure "
            f"corrects for all. So beam and yield are off by about {self._uneven:.0%} there, in "
            "the shape of those parts. The error bars include that"
        )
