"""What all live estimators share: placing visits in time, and gathering them into rows."""

from __future__ import annotations

import abc
import math
from collections.abc import MutableMapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators.band import MEASURED, Band, Statistics, Visits
from estimators.compiled.jit import Array, kernel
from estimators.counts.fit_eta_batch import eta_given_lam
from estimators.geometry import LONGEST_PAUSE, Geometry
from estimators.live.measured import SignalWatch, grades
from estimators.results import BeamModel, BeamReading, Rows

if TYPE_CHECKING:
    from estimators.emission import Emission
    from estimators.image.pooling import Pooling
    from estimators.image.stages import Stages

# Pieces of an unfinished row are joined once there are this many, to bound their overhead.
_MAX_PIECES = 64


class LiveEstimator(abc.ABC):
    """Estimates one scan as it arrives. The output does not depend on how it is cut into pushes."""

    # An estimator that says how its statistics add up, and leaves an `exposure` with each band,
    # is followed by `stages`. They make the total and, from error bars, the denoised images.
    pooling: Pooling | None = None
    has_error_bars = False
    stages: Stages | None = None
    # Whoever judges the scan sets this, for the visits that follow. It is set only after fixed
    # numbers of visits, so that the output still does not depend on the cuts.
    poor_fit = False

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self._last_visit: int | None = None
        self._frame = 0
        self._unfinished: list[Visits] = []
        self._signal = SignalWatch(geometry.row_visits)

    @property
    @abc.abstractmethod
    def reading(self) -> BeamReading | None:
        """The beam at the latest visit."""

    @property
    @abc.abstractmethod
    def model(self) -> BeamModel | None:
        """The beam model in use."""

    @property
    def measured(self) -> bool:
        """Whether `reading` rests on a signal that fits the model, rather than being assumed."""
        return self._signal.lit and not (self.poor_fit or self.no_beam)

    @property
    def no_beam(self) -> str | None:
        """Why the latest row has no beam figure, if it has none."""
        return None

    @property
    def emission(self) -> Emission | None:
        """What has been learned of the emission, by an estimator that does so."""
        return None

    @property
    def caveats(self) -> list[str]:
        """What a user of the rows so far must be told."""
        return self.stages.caveats if self.stages else []

    @property
    def puts_off_work(self) -> bool:
        """Whether `catch_up` ever has anything to return."""
        return self.stages is not None

    def keep_pools_in(self, store: MutableMapping[int, Array]) -> None:
        """Before the first push: hold what is behind `total` there, a tile in use at a time.

        After `finish`, an empty store frees it.
        """
        if self.stages:
            self.stages.keep_in(store)

    def push(
        self,
        histograms: Statistics,
        *,
        frame: int,
        index: int,
        pause: float = 0.0,
        dwell_scale: float = 1.0,
    ) -> list[Rows]:
        """Take consecutive visits of one frame, from `index` on, and return the rows they finish.

        Visits come in ascending order; those skipped count as missed. `pause` is unmeasured time
        before the first visit and `dwell_scale` each visit's length, both in nominal dwells.
        """
        if not histograms.visits:
            return []
        visits = self._place(histograms, int(frame), int(index), pause, float(dwell_scale))
        row_visits = self.geometry.row_visits
        finished = []
        if self._unfinished and (
            frame != self._frame
            or index // row_visits != self._unfinished[0].index[0] // row_visits
        ):
            finished += self._flush()
        self._frame = frame
        visits.notes["signal"] = self._signal.note(histograms.hits, poor_fit=self.poor_fit)
        self._track(visits)
        whole = max(histograms.visits - (index + histograms.visits) % row_visits, 0)
        if whole:
            self._unfinished.append(visits.cut(0, whole))
            finished += self._flush()
        if whole < histograms.visits:
            self._unfinished.append(visits.cut(whole, histograms.visits))
            if len(self._unfinished) > _MAX_PIECES:
                self._unfinished = [Visits.join(self._unfinished)]
        return finished

    def check_place(self, frame: int, index: int, count: int) -> None:
        """Refuse visits outside the frame, before a caller pushes any part of them."""
        if count and (frame < 0 or index < 0 or index + count > self.geometry.visits):
            raise ValueError(
                f"visits {index} to {index + count - 1} of frame {frame} lie outside a frame of "
                f"{self.geometry.visits} visits"
            )

    def catch_up(self, *, denoise: bool = True) -> list[Rows]:
        """Return the total and denoised rows that are due. A busy caller may put this off."""
        return self.stages.run(denoise=denoise) if self.stages else []

    def finish(self) -> list[Rows]:
        """End the scan, and return everything that was still held back."""
        return self.end_frame() + (self.stages.finish() if self.stages else [])

    def end_frame(self) -> list[Rows]:
        """The latest frame will get no more visits: return its unfinished row."""
        finished = self._flush() if self._unfinished else []
        return finished + (self.stages.end_frame() if self.stages else [])

    @abc.abstractmethod
    def _track(self, visits: Visits) -> None:
        """Follow the beam through new visits, and note in them what `_rows` will need."""

    def _rows(self, band: Band) -> list[Rows]:
        """Make rows from the notes `eta` and `lam`, the latter for each visit's own dwell."""
        lam = band.notes["lam"]
        if self.geometry.line_repeats == 1:
            eta = band.image(band.notes["eta"])
        else:
            eta = band.shaped(self._pooled_eta(band, band.pooled_dose(lam)))
        return [Rows("rows", band.frame, band.row, {"eta": eta, "lam": band.image(lam)}, band)]

    def _pooled_eta(self, band: Band, dose: Array) -> Array:
        return eta_given_lam(band.pooled, dose)[0]

    def _flush(self) -> list[Rows]:
        parts, self._unfinished = self._unfinished, []
        band = Band(self.geometry, self._frame, Visits.join(parts))
        band.notes["grade"] = grades(band.notes["signal"], band.row_starts())
        finished = self._rows(band)  # It may lower the grades.
        if "measured" not in finished[0].arrays:
            finished[0].arrays["measured"] = band.image(band.notes["grade"] == MEASURED)
        further = self.stages.add(finished[0]) if self.stages else []
        return sorted(finished + further, key=lambda rows: rows.frame) if further else finished

    def _place(
        self, histograms: Statistics, frame: int, index: int, pause: float, dwell: float
    ) -> Visits:
        geometry, count = self.geometry, histograms.visits
        self.check_place(frame, index, count)
        if not (pause >= 0 and 0 < dwell < math.inf):
            raise ValueError(f"need pause >= 0 and dwell_scale > 0, not {pause} and {dwell}")
        first = frame * geometry.visits + index
        last = self._last_visit
        if last is not None and first <= last:
            raise ValueError(f"visit {index} of frame {frame} has been pushed or passed already")
        self._last_visit = first + count - 1
        flyback = min(geometry.flyback, LONGEST_PAUSE)
        since = dwell
        if last is not None:
            sweeps = first // geometry.width - last // geometry.width
            since = dwell * min(first - last, LONGEST_PAUSE) + flyback * min(sweeps, LONGEST_PAUSE)
            since += min(pause, LONGEST_PAUSE)
        places, step, dwells = np.empty(count, np.int64), np.empty(count), np.empty(count)
        _time_visits(index, geometry.width, dwell, float(flyback), places, step, dwells)
        step[0] = since
        return Visits(histograms, places, step, dwells, {})


@kernel
def _time_visits(
    first: int, width: int, dwell: float, flyback: float, index: Array, step: Array, dwells: Array
) -> None:
    for k in range(len(index)):
        index[k], step[k], dwells[k] = first + k, dwell, dwell
    for k in range(-first % width, len(index), width):
        step[k] += flyback


class Track(NamedTuple):
    """Per-visit arrays: `step` and `dwell` go in, `eta` and `lam` come out."""

    step: Array
    dwell: Array
    eta: Array
    lam: Array


def new_track(visits: Visits) -> Track:
    """Make room for `eta` and `lam` in the visits' notes."""
    eta = visits.notes["eta"] = np.empty(len(visits.index))
    lam = visits.notes["lam"] = np.empty(len(visits.index))
    return Track(visits.step, visits.dwell, eta, lam)
