"""The total of a specimen that moves: each frame is held, registered, and then pooled."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.emission import Correction
from estimators.geometry import Geometry
from estimators.image.contrast import ContrastFrame, line_contrast
from estimators.image.held_frame import HeldFrame
from estimators.image.integration import Pooled, Share, Total
from estimators.image.lag import LagFinder
from estimators.image.lines import Lines, directions
from estimators.image.placement import Placement
from estimators.image.pooling import Pooling
from estimators.image.registration import Registration
from estimators.image.resampling import slid
from estimators.results import Shift

# A step pools about this many pixels. One of the registration counts as this share of a frame.
_STEP_PIXELS, _REGISTRATION_SHARE = 16_384, 1 / 48


class Step(NamedTuple):
    """The `work` of a step in pixels, the rows that it has `pooled`, and once the `shift`."""

    work: float
    pooled: Pooled | None = None
    shift: Shift | None = None


class _Frame:
    def __init__(self, number: int, geometry: Geometry, held: HeldFrame | None) -> None:
        self.number, self.held = number, held
        self.contrast = ContrastFrame(geometry)
        self.correction = Correction()


class Alignment:
    """`add` a frame's lines, and then work through what `end_frame` returns.

    The rows of an estimator that has `tracked` the beam are taken to be nearly free of stripes.
    """

    def __init__(
        self, geometry: Geometry, pooling: Pooling, total: Total, *, tracked: bool
    ) -> None:
        self._geometry, self._pooling, self._total = geometry, pooling, total
        self._registration = Registration(geometry, without_stripes=tracked)
        self._placement = Placement(geometry)
        self._finder = LagFinder(geometry) if geometry.serpentine else None
        self._keys = itertools.count(-1, -1)  # in the total's store, whose tiles count from 0 up
        self._frame: _Frame | None = None
        # A raster's first frame has neither shift nor lag, so the caller pools it as it comes.
        self.holds = geometry.serpentine

    def add(
        self, frame: int, lines: Lines, images: dict[str, Array], fit: Correction
    ) -> Callable[[], dict[str, Array]]:
        """Take consecutive rows, and return what makes their `images` without the lag."""
        width, rows = self._geometry.width, lines.rows
        if self._frame is None:
            held = (
                HeldFrame(self._total, self._keys, width, self._geometry.height)
                if self.holds
                else None
            )
            self._frame = _Frame(frame, self._geometry, held)
        if self._frame.held:
            self._frame.held.add(lines)
        self._frame.correction = fit
        if self._finder is None:
            self._frame.contrast.add(rows, line_contrast(images["eta"], lines))
            return partial(dict, images)
        offsets = directions(self._geometry, rows)
        by_line = images if offsets.shape[1] == 1 else self._fit_lines(lines, fit)
        contrast = line_contrast(by_line["eta"], lines)
        values = contrast.values.reshape(len(rows), -1, width)
        offsets *= self._finder.add(int(rows[0]), values)[:, None]
        self._frame.contrast.add(rows, contrast, np.rint(offsets).astype(np.int64))
        if not offsets.any():
            return partial(dict, images)
        return partial(_without_lag, images, by_line, contrast.particles, offsets)

    def end_frame(self) -> Iterator[Step]:
        """Return the work on the frame that was added last. Finish it before the next is ended."""
        frame, self._frame, self.holds = self._frame, None, True
        if frame is None:
            return iter(())
        lag = lag_sd = None
        if self._finder:
            self._finder.revise()
            if self._finder.sd is not None:
                lag, lag_sd = self._finder.lag, self._finder.sd
        return self._work(frame, lag, lag_sd)

    def _fit_lines(self, lines: Lines, correction: Correction) -> dict[str, Array]:
        pools = np.zeros(len(lines.grade), self._pooling.kind)
        self._pooling.add(lines.statistics, lines.dose, np.arange(len(pools)), pools)
        images, width = self._pooling.fit(pools, correction), self._geometry.width
        return {name: v.astype(np.float32).reshape(-1, width) for name, v in images.items()}

    def _work(self, frame: _Frame, lag: float | None, lag_sd: float | None) -> Iterator[Step]:
        placing = self._registration.place(frame.number, frame.contrast.whole(lag or 0.0))
        while True:
            try:
                next(placing)
            except StopIteration as done:
                record, shift = done.value
                break
            yield Step(_REGISTRATION_SHARE * self._geometry.width * self._geometry.height)
        if record.new_field:
            self._total.clear()
            self._placement = Placement(self._geometry)
        self._placement.plan(shift, lag or 0.0, frame.contrast.weight * record.pooled)
        if frame.held:
            if not record.pooled:
                frame.held.clear()
            yield from self._pool(frame, frame.held, replace(record, lag=lag, lag_sd=lag_sd))
            frame.held.clear()

    def _pool(self, frame: _Frame, held: HeldFrame, record: Shift) -> Iterator[Step]:
        plan, width, came = self._placement, self._geometry.width, frame.contrast.came
        # Rows that the frame has missed are not repeated, unless those of another field must go.
        wanted = came[plan.rows.clip(0, len(came) - 1)] | record.new_field
        earliest = np.minimum.accumulate(plan.rows[::-1])[::-1]
        unsent: Shift | None = record
        for first, stop in self._spans(wanted if wanted.any() else came):
            parts = held.lines(earliest[first], plan.rows[first:stop].max())
            if self._total.add(frame.number, (first, stop), self._shares(parts, first, stop)):
                correct_lag = plan.lag_correction(first, stop, record.lag) if record.lag else None
                pooled = Pooled(frame.number, first, stop, frame.correction, correct_lag)
                yield Step((stop - first) * width, pooled, unsent)
                unsent = None

    def _shares(self, parts: list[Lines], first: int, stop: int) -> list[tuple[int, Share]]:
        plan, width, shares = self._placement, self._geometry.width, []
        wanted = plan.rows[first:stop].tolist()
        for lines in parts:
            low, high = int(lines.rows[0]), int(lines.rows[-1])
            if own := [k for k, row in enumerate(wanted, first) if low <= row <= high]:
                span = slice(own[0], own[-1] + 1)
                for line, columns in enumerate(plan.columns[span].T):
                    shares.append((own[0], lines.share(line, plan.rows[span], columns, width)))
        return shares

    def _spans(self, wanted: Array) -> Iterator[tuple[int, int]]:
        most = max(_STEP_PIXELS // self._geometry.width, 4)
        edges = np.flatnonzero(np.diff(wanted, prepend=False, append=False)).tolist()
        for run in zip(edges[::2], edges[1::2], strict=True):
            for first, stop in self._total.spans(*run):
                parts = -(-(stop - first) // most)
                cuts = (first + (stop - first) * part // parts for part in range(parts + 1))
                yield from itertools.pairwise(cuts)


def _without_lag(
    images: dict[str, Array], by_line: dict[str, Array], particles: Array, offsets: Array
) -> dict[str, Array]:
    """Slide each line back by its offset. The two of a row count by their particles."""
    eta, eta_sd = slid(by_line["eta"], by_line["eta_sd"], offsets.ravel())
    if offsets.shape[1] == 2:
        particles = slid(particles, np.zeros_like(eta), np.floor(offsets.ravel() + 0.5))[0]
        known = ~np.isnan(eta)
        weight, eta, eta_sd = (
            np.where(known, values, 0.0).reshape(len(offsets), 2, -1).astype(float)
            for values in (particles + 1e-9, eta, eta_sd)
        )
        with np.errstate(invalid="ignore"):
            weight /= weight.sum(axis=1, keepdims=True)
        eta, eta_sd = (weight * eta).sum(axis=1), np.sqrt(((weight * eta_sd) ** 2).sum(axis=1))
    moved = offsets[:, :1] != 0
    return {
        name: np.where(moved, values.astype(np.float32), images[name])
        for name, values in (("eta", eta), ("eta_sd", eta_sd))
    }
