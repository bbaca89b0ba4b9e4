"""The stages that follow an estimator: denoising, and integration over frames."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, MutableMapping
from functools import partial

import numpy as np

from estimators.band import Band
from estimators.compiled.jit import Array
from estimators.compiled.threads import Strand, pool_threads
from estimators.emission import Correction
from estimators.geometry import Geometry
from estimators.image.alignment import Alignment, Step
from estimators.image.contrast import SHORTEST_SIDE
from estimators.image.field_log import FieldLog
from estimators.image.integration import Pooled, Total
from estimators.image.lines import Lines
from estimators.image.outputs import Demand, DenoisedRows, TotalRows
from estimators.image.pooling import Pooling
from estimators.results import Rows, Shift

_MOST_WAITING = 64  # Rows, for a caller who never catches up.
_MOST_QUEUED = 8  # hand-overs to a strand
# Bands are joined until they have so many pixels, beyond which a copy costs more than it saves.
_FEWEST_PIXELS = 3072
# A held frame is pooled at this multiple of the speed at which the next one comes. At full speed
# it would delay the raw rows, even from another thread.
_PACE = 2.0


class Stages:
    """Takes one scan's raw rows in order, and makes the other kinds from them.

    What they hold depends neither on when they are asked for nor on which thread makes them. A
    frame's total rows are out at the latest when the next frame is ended.

    There are two strands. One prepares and denoises the frame that is coming, and the other
    registers, pools, fits and denoises the total. Frames are always registered and pooled, but
    only the kinds in `demand` are made.
    """

    def __init__(self, geometry: Geometry, pooling: Pooling, *, align: bool, denoise: bool) -> None:
        self._geometry, self._align = geometry, align
        self._total, self._log = Total(geometry, pooling), FieldLog()
        self._alignment: Alignment | None = None
        if align and min(geometry.width, geometry.height) >= SHORTEST_SIDE:
            self._alignment = Alignment(geometry, pooling, self._total, tracked=denoise)
        self._offered = {"denoised", "total", "total_denoised"} if denoise else {"total"}
        self.demand = Demand(frozenset(self._offered))
        self._denoised = DenoisedRows(geometry, self.demand)
        self._totals = TotalRows(geometry, self._total, self.demand)
        self._frame_strand: Strand[Rows] = Strand(pooled=False)
        self._total_strand: Strand[Rows] = Strand(pooled=False)
        self._waiting: list[Rows] = []
        self._open: int | None = None  # the frame whose rows are coming
        self._announced: int | None = None  # the latest frame whose shift is out
        # Work on the held frame, in pixels. Threads pause once they have done what is allowed.
        self._allowed = self._done = 0.0
        self._behind: set[Strand[Rows]] = set()  # those that are catching up on a new kind
        # Whether the rows of that catching up have been collected, and whether they had been by the
        # latest `take`. Only then has the caller delivered them too.
        self._has_caught_up = self._is_current = True

    @property
    def caveats(self) -> list[str]:
        return self._log.caveats

    @property
    def is_busy(self) -> bool:
        """Whether work that was started has not yet been collected."""
        return self._frame_strand.is_busy or self._total_strand.is_busy

    @property
    def is_awaited(self) -> bool:
        """Whether somebody takes rows that follow the raw ones closely."""
        return "denoised" in self.demand.kinds or bool(self.demand.kinds and not self._is_held)

    @property
    def _is_held(self) -> bool:
        return self._alignment is not None and self._alignment.holds

    def is_current(self, kind: str) -> bool:
        """Whether no rows of this kind are owed from when nobody took it. For any thread."""
        return kind not in self._offered or (kind in self.demand.kinds and self._is_current)

    def keep_in(self, store: MutableMapping[int, Array]) -> None:
        self._total.store = store

    def use_threads(self) -> None:
        """From now on `add` only queues. The caller must `start`, `collect` and `end_frame`."""
        self._frame_strand.pooled = self._total_strand.pooled = True

    def take(self, kinds: Collection[str], *, put_off: bool = False, ending: bool = False) -> None:
        """Make only these kinds, and `put_off` denoising. A new one is brought up to date.

        Say so if the scan is `ending`, and call `finish` afterwards.
        """
        demand, kinds = self.demand, frozenset(self._offered.intersection(kinds))
        is_new, resumes = not kinds <= demand.kinds, demand.put_off and not put_off
        self._is_current = self._has_caught_up = self._has_caught_up and not is_new
        demand.is_ending |= ending
        demand.kinds, demand.put_off = kinds, put_off
        if is_new or resumes:
            self._queue(self._frame_strand, self._denoised.due())
            self._queue(self._total_strand, self._totals.due())
        if is_new:
            self._behind = {self._frame_strand, self._total_strand}
            for strand in (self._frame_strand, self._total_strand):
                strand.call(partial(self._behind.discard, strand))
            self._allow(math.inf)

    def add(self, rows: Rows) -> list[Rows]:
        """Queue raw rows. Those of other kinds that can wait no longer are returned."""
        results = self.end_frame() if rows.frame != self._open else []
        self._open, stop = rows.frame, rows.row + rows.rows
        self._waiting.append(rows)
        if self._frame_strand.pooled:
            return results
        if stop == self._geometry.height:
            results += self.end_frame()
        elif stop - self._waiting[0].row >= min(self._total.tile_rows, _MOST_WAITING):
            self.start()
            results += self.collect(wait=True)
        return results

    def start(self) -> None:
        """Hand the waiting rows on."""
        waiting, self._waiting = self._waiting, []
        if waiting:
            self._queue(self._frame_strand, self._prepare(waiting))
            self._allow(_PACE * self._geometry.width * sum(rows.rows for rows in waiting))

    def collect(self, *, wait: bool = False, least: float = 0.0) -> list[Rows]:
        """Return the rows that are ready; if told to `wait`, all that the started rows yield.

        At `least` so many more pixels of a held frame are pooled, here or by a thread. Rows of
        the total that carry a shift may be empty.
        """
        if self._has_caught_up and not self.is_busy:
            return []
        is_alone = not (self._frame_strand.pooled and pool_threads())
        if wait or is_alone:
            self._frame_strand.wait()
        if least == math.inf or ((wait or is_alone) and not self._is_held):
            self._total_strand.wait()
        elif least:
            self._allow(max(self._done + least - self._allowed, 0.0))
        if is_alone:
            while self._total_strand and self._allowed > self._done:
                self._total_strand.step()
        self._has_caught_up = not self._behind
        totals = self._total_strand.results()
        for rows in totals:
            if rows.shift is not None:
                self._log.add(rows.shift)
        return totals + self._frame_strand.results()

    def step(self) -> None:
        """Help with a held frame, for a caller who has to wait for it."""
        self._frame_strand.wait()
        self._total_strand.step()

    def end_frame(self) -> list[Rows]:
        """The frame whose rows came last will get no more."""
        if self._open is None:
            return []
        self.start()
        self._frame_strand.add(self._denoised.end_frame())
        self._frame_strand.wait()
        if not self._is_held:
            self._total_strand.add(self._totals.end_frame())
        results, self._open = self.collect(least=math.inf), None
        self._allowed = self._done = 0.0
        if self._alignment:
            self._total_strand.add(self._follow(self._alignment.end_frame()))
        return results

    def run(self, *, denoise: bool = True) -> list[Rows]:
        """Do all that is due, for a caller without threads."""
        self.take(self.demand.kinds, put_off=not denoise)
        self.start()
        results = self.collect(wait=True, least=math.inf)
        self.demand.put_off = True
        return results

    def finish(self) -> list[Rows]:
        results = self.end_frame()
        self._total_strand.add(self._totals.due(last=True))
        results += self.run()
        self.close()
        return results

    def close(self) -> None:
        """Stop, and free all that the scan's images took."""
        self._frame_strand.cancel()
        self._total_strand.cancel()
        self._alignment, self._waiting = None, []
        self._total.release()
        self._denoised.forget()
        self._totals.forget()

    def _allow(self, pixels: float) -> None:
        self._allowed += pixels
        if self._allowed > self._done:
            self._total_strand.pooled = self._frame_strand.pooled
        self._total_strand.wait(_MOST_QUEUED)  # which also offers it to the threads again

    @staticmethod
    def _queue(strand: Strand[Rows], steps: Iterator[Rows | None]) -> None:
        strand.add(steps)
        strand.wait(_MOST_QUEUED)

    def _prepare(self, waiting: list[Rows]) -> Iterator[Rows | None]:
        run: list[Rows] = []
        for rows in waiting:
            is_full = run and (rows.row - run[0].row) * self._geometry.width >= _FEWEST_PIXELS
            if is_full or (run and not _follows(_band(run[-1]), _band(rows))):
                self._prepare_run(run)
                run = []
            run.append(rows)
        self._prepare_run(run)
        yield from self._denoised.due()

    def _prepare_run(self, run: list[Rows]) -> None:
        frame, first, bands = run[0].frame, run[0].row, [_band(rows) for rows in run]
        lines = Lines.of(bands, by_direction=self._alignment is not None)
        names = run[0].arrays.keys() & {"eta", "eta_sd"}
        images = {name: _joined([rows.arrays[name] for rows in run]) for name in names}
        correction = bands[0].exposure.correction
        if self._alignment:
            without_lag = self._alignment.add(frame, lines, images, correction)
        else:
            without_lag = partial(dict, images)
        if "denoised" in self._offered:
            self._denoised.add(frame, first, len(lines.rows), without_lag)
        if not self._is_held:
            self._total_strand.add(self._pool_in_place(frame, lines, correction))

    def _pool_in_place(self, frame: int, lines: Lines, fit: Correction) -> Iterator[Rows | None]:
        first, width = int(lines.rows[0]), self._geometry.width
        for span in self._total.spans(first, first + len(lines.rows)):
            if self._total.add(frame, span, [(span[0], lines.in_place(*span, width))]):
                yield from self._totals.add(Pooled(frame, *span, fit), self._unmeasured(frame))

    def _unmeasured(self, frame: int) -> Shift | None:
        """The shift, once, of a frame that is the first or too small to be registered."""
        announced, self._announced = self._announced, frame
        if announced == frame or not self._align:
            return None
        return Shift(frame) if announced is None else Shift(frame, dy_sd=None, dx_sd=None)

    def _follow(self, steps: Iterator[Step]) -> Iterator[Rows | None]:
        strand, has_threads = self._total_strand, self._frame_strand.pooled
        for step in steps:
            if step.pooled is not None:
                yield from self._totals.add(step.pooled, step.shift)
            self._done += step.work
            strand.pooled = has_threads and self._allowed > self._done
            yield None
        strand.pooled = has_threads
        yield from self._totals.end_frame()


def _band(rows: Rows) -> Band:
    assert rows.band is not None
    return rows.band


def _follows(last: Band, band: Band) -> bool:
    return (last.row + last.rows, last.exposure.correction) == (band.row, band.exposure.correction)


def _joined(images: list[Array]) -> Array:
    return images[0] if len(images) == 1 else np.concatenate(images)
