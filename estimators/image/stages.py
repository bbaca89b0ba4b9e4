"""The stages that follow an estimator: denoising, and integration over frames."""

from __future__ import annotations

import math
from collections.abc import Iterator, MutableMapping
from dataclasses import replace

import numpy as np

from estimators.band import Band
from estimators.compiled.jit import Array
from estimators.geometry import Geometry
from estimators.image.alignment import Alignment, Step
from estimators.image.contrast import SHORTEST_SIDE
from estimators.image.denoiser import Denoiser
from estimators.image.field_log import FieldLog
from estimators.image.integration import Total
from estimators.image.lines import Lines
from estimators.image.pooling import Pooling
from estimators.results import Rows, Shift

_MOST_WAITING = 64  # Rows, for a caller who never catches up.
# A held frame is pooled at this multiple of the speed at which the next one comes.
_PACE = 2.0


class Stages:
    """Takes one scan's raw rows in order, and makes the other kinds from them.

    What they hold does not depend on when `run` is called. A frame's total rows are out at the
    latest with the last raw rows of the next.
    """

    def __init__(self, geometry: Geometry, pooling: Pooling, *, align: bool, denoise: bool) -> None:
        self._geometry, self._align = geometry, align
        self._total, self._log = Total(geometry, pooling), FieldLog()
        self._alignment: Alignment | None = None
        if align and min(geometry.width, geometry.height) >= SHORTEST_SIDE:
            self._alignment = Alignment(geometry, pooling, self._total, tracked=denoise)
        # For single frames, and for the total.
        self._denoisers = (Denoiser(geometry), Denoiser(geometry)) if denoise else None
        self._waiting: list[Rows] = []
        self._open: int | None = None  # the frame whose rows are coming
        self._told: int | None = None  # the latest frame whose shift is out
        self._work: Iterator[Step] | None = None
        self._credit = 0.0

    @property
    def caveats(self) -> list[str]:
        return self._log.caveats

    @property
    def is_busy(self) -> bool:
        """Whether a frame that has ended is still to be pooled."""
        return self._work is not None

    @property
    def _is_held(self) -> bool:
        return self._alignment is not None and self._alignment.holds

    def keep_in(self, store: MutableMapping[int, Array]) -> None:
        self._total.store = store

    def add(self, rows: Rows) -> list[Rows]:
        """Queue raw rows. Those of other kinds that can wait no longer are returned."""
        results = self.end_frame() if rows.frame != self._open else []
        if self._waiting and not _follows(_band(self._waiting[-1]), _band(rows)):
            results += self._take()
        self._open, stop = rows.frame, rows.row + rows.rows
        self._waiting.append(rows)
        self._credit += _PACE * rows.rows * self._geometry.width
        if stop == self._geometry.height:
            results += self.end_frame()
        elif stop - self._waiting[0].row >= min(self._total.tile_rows, _MOST_WAITING):
            results += self._take()
        return results

    def end_frame(self) -> list[Rows]:
        """The frame whose rows came last will get no more."""
        if self._open is None:
            return []
        results, self._open = self._pool_held(math.inf) + self._take(), None
        if self._alignment:
            self._work, self._credit = self._alignment.end_frame(), 0.0
        return results

    def run(self, *, denoise: bool = True, least: float = math.inf) -> list[Rows]:
        """Return the rows that are due, pooling at `least` so many pixels of a held frame."""
        results = self._take() + self._pool_held(least, denoise=denoise)
        if denoise and self._denoisers:
            single, total = self._denoisers
            # A frame that has lost its end would keep its last rows in them.
            is_over = self._open is None
            is_pooled = not self.is_busy and (is_over or self._is_held)
            results += single.run() + (single.flush() if is_over else [])
            results += _of_total(total.run() + (total.flush() if is_pooled else []))
        return results

    def finish(self) -> list[Rows]:
        results = self.end_frame() + self.run()
        self._alignment = None  # Its images would outlive the scan.
        return results

    def _take(self) -> list[Rows]:
        """Hand the waiting rows on."""
        if not self._waiting:
            return []
        waiting, self._waiting = self._waiting, []
        frame, first, bands = waiting[0].frame, waiting[0].row, [_band(rows) for rows in waiting]
        lines = Lines.of(bands, by_direction=self._alignment is not None)
        names = waiting[0].arrays.keys() & {"eta", "eta_sd"}
        images = {name: np.concatenate([rows.arrays[name] for rows in waiting]) for name in names}
        correction, single = bands[0].exposure.correction, Rows("rows", frame, first, images)
        if self._alignment:
            single = self._alignment.add(frame, lines, images, correction)
        if self._denoisers:
            self._denoisers[0].add(single)
        if self._is_held:
            return []
        results = []
        for span in self._total.spans(first, first + single.rows):
            share = lines.in_place(*((row - first) * self._geometry.width for row in span))
            if pooled := self._total.add(frame, span, [share], correction):
                total = Rows("total", frame, span[0], pooled, shift=self._unmeasured(frame))
                results.append(self._published(total))
        return results

    def _unmeasured(self, frame: int) -> Shift | None:
        """The shift, once, of a frame that is the first or too small to be registered."""
        told, self._told = self._told, frame
        if told == frame or not self._align:
            return None
        return Shift(frame) if told is None else Shift(frame, dy_sd=None, dx_sd=None)

    def _pool_held(self, least: float, *, denoise: bool = False) -> list[Rows]:
        results = []
        while self._work is not None and (least > 0 or self._credit > 0):
            if (step := next(self._work, None)) is None:
                self._work = None
                break
            least, self._credit = least - step.work, max(self._credit, 0.0) - step.work
            if step.rows is not None:
                results.append(self._published(step.rows))
                if denoise and self._denoisers:  # or a large frame would overflow its queue
                    results += _of_total(self._denoisers[1].run())
        return results

    def _published(self, total: Rows) -> Rows:
        if total.shift is not None:
            self._log.add(total.shift)
        if self._denoisers:
            self._denoisers[1].add(total)
        return replace(total, arrays={name: total.arrays[name] for name in ("eta", "dose")})


def _band(rows: Rows) -> Band:
    assert rows.band is not None
    return rows.band


def _follows(last: Band, band: Band) -> bool:
    return (last.row + last.rows, last.exposure.correction) == (band.row, band.exposure.correction)


def _of_total(denoised: list[Rows]) -> list[Rows]:
    return [replace(rows, kind="total_denoised") for rows in denoised]
