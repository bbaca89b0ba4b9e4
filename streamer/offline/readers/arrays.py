"""Time-resolved counts from array files: found, put in order, checked and cut into blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.checks import MAX_COUNT, cast_counts
from streamer import wire
from streamer.offline.readers.axes import doubts, parse_axes
from streamer.offline.readers.choice import MICROGRAPH, choose
from streamer.offline.readers.containers import is_picture, stored_arrays
from streamer.offline.readers.ending import find_ending
from streamer.offline.readers.refusals import CUT_SHORT, ArrayFileError, blamed_on
from streamer.offline.readers.stored import Stored, out_of_reach, with_nan
from streamer.offline.readers.sub_acquisitions import along_n
from streamer.offline.readers.view import AXES, View, boxes, lacks_values

_AXIS_NAMES = {"f": "frame", "h": "row", "w": "column", "n": "sub-acquisition"}

_BLOCK_SAMPLES = 2**20
# An array not stored in the order of acquisition costs one pass through the file per slab, so
# its slabs are as large as a 500 MB process can afford.
_SLAB_BYTES = 64 * 2**20

_SAMPLES = (
    "For a digitiser's samples, give --dwell, and to `estimate` also --detector; `replay` "
    "sends them to a service with the same flags"
)
_FEWEST_VALUES = 1000  # to tell that none is zero


class CountsArray:
    """Counts in a file, seen as (frames, sweeps, width, n).

    With `waveform` the values are a digitiser's samples, and may be any finite numbers. With
    `flipped`, every second sweep was reversed before it was saved.
    """

    def __init__(
        self,
        path: Path,
        stored: Stored,
        axes: str | None,
        waveform: bool = False,
        flipped: bool = False,
    ) -> None:
        self._waveform = waveform
        self.path = path
        self.name = stored.name
        self._stored = stored
        self._axes = axes or AXES[-len(stored.shape) :]
        if len(self._axes) != len(stored.shape):
            raise ArrayFileError(
                f"{path}: --axes {self._axes} names {len(self._axes)} axes, but {stored} has "
                f"{len(stored.shape)}. Give one letter per axis."
            )
        self._view = View(path, stored, self._axes, flipped)
        self.shape = _, _, width, n = self._view.shape
        self.dtype = np.dtype("u1" if stored.dtype.itemsize == 1 else "<u2")
        if n == 1 or (stored.colour and not axes):
            raise ArrayFileError(
                f"{path} holds an ordinary image, {stored}. {MICROGRAPH} If these are counts "
                "after all, state their axes with --axes."
            )
        if width > wire.MAX_SIDE or n > wire.MAX_N:
            raise self.too_large()
        self.missed, self._first_missed = 0, 0
        self.disordered = False  # whether one of the doubts is a fault in the order of the counts
        with blamed_on(path):
            self._gaps = stored.gaps()
            self.doubts = self._doubts(axes)
            self._end = self._find_end()

    def too_large(self) -> ArrayFileError:
        _, sweeps, width, n = self.shape
        return ArrayFileError(
            f"{self.path} reads as {sweeps:,} x {width:,} pixels with n = {n:,}; the limits are "
            f"{wire.MAX_SIDE:,} a side and n = {wire.MAX_N:,}. Check --axes, or split it."
        )

    @property
    def warnings(self) -> list[str]:
        """Complete once all blocks have been read."""
        found = [*self.doubts, *self._stored.gaps().warnings]
        if self.missed:
            found.append(
                f"{self.missed:,} visits have NaN or no values in the file, and count as missed; "
                f"the first is in {self._place(self._first_missed)}"
            )
        return found

    def _place(self, position: int) -> str:
        return "frame {}, row {}".format(*divmod(position // self.shape[2], self.shape[1]))

    def _doubts(self, axes: str | None) -> list[str]:
        found = list(doubts(self.path, self._stored, axes, self._waveform))
        if not self._waveform and _is_never_empty(self._stored):
            found.append(
                "the first sub-acquisitions are never empty, as counts often are. If these are "
                f"no counts, the beam figure means nothing. {_SAMPLES}"
            )
        if not self._waveform and (doubt := along_n(self._view, sure_of_axes=not found)):
            found.append(doubt)
            self.disordered = True
        if self._stored.surplus:
            found.append(
                f"{self._stored.surplus:,} bytes after the array are not read. If several arrays "
                "were saved into this file, stack them into one; if it was copied as text, which "
                "corrupts it, copy it again."
            )
        return found

    def _find_end(self) -> int:
        """The visits up to the last that was measured, or a refusal if there is no use in them."""
        marks = () if self._waveform else (-1, MAX_COUNT)
        end, padding, value = find_ending(self._view, self._slab_visits(), marks)
        causes = list(self._stored.gaps().causes)
        if padding is not None:
            # Nothing but zeros can be a beam that is off, but no digitiser gives that, and HDF5
            # does for all that is never written.
            unwritten = value or self._waveform or self._stored.fill is not None
            end = padding if unwritten else end
            what = f"values of {value}" if value else "zeros"
            causes.append(
                f"it ends in {what} from {self._place(padding)} on, as an aborted scan does"
            )
            self.doubts.append(
                f"{causes[-1]}. They count as missed"
                if unwritten
                else f"{causes[-1]}. They are read as measured; if they are not, make them NaN"
            )
        why = "; ".join(causes) or "all have NaN"
        if self._gaps.cut and end < math.prod(self.shape[1:3]):
            raise ArrayFileError(f"{self.path} holds no whole frame: {why}. {CUT_SHORT}")
        if not end:
            raise ArrayFileError(
                f"{self.path} holds no visit with all {self.shape[3]:,} of its values: {why}. It "
                "is damaged or incomplete; copy it again with all its parts, or save what was "
                "measured as an array of its own."
            )
        return end

    def _slab_visits(self) -> int:
        dtype = with_nan(self._stored.dtype) if self._gaps.causes else self._stored.dtype
        visits = _SLAB_BYTES // (self.shape[3] * dtype.itemsize)
        if self._stored.sequential and AXES.endswith(self._axes):
            return min(visits, 4 * _BLOCK_SAMPLES // self.shape[3])
        return max(visits, 1)

    def blocks(
        self, frames: range | None = None, max_visits: int | None = None
    ) -> Iterator[tuple[int, int, NDArray[Any]]]:
        """Yield (frame, index, counts) in the order of acquisition, counts being (visits, n).

        Visits that lack a value are left out, and counted in `missed`.
        """
        everything = range(self.shape[0])
        frames = everything if frames is None else everything[frames.start : frames.stop]
        per_frame = math.prod(self.shape[1:3])
        self.missed, expected = 0, frames.start * per_frame
        for position, counts in self._runs(frames, max_visits):
            self._miss(expected, position)
            expected = position + len(counts)
            yield *divmod(position, per_frame), counts
        self._miss(expected, frames.stop * per_frame)

    def _miss(self, start: int, stop: int) -> None:
        if not self.missed:
            self._first_missed = start
        self.missed += max(stop - start, 0)

    def _runs(self, frames: range, max_visits: int | None) -> Iterator[tuple[int, NDArray[Any]]]:
        _, sweeps, width, n = self.shape
        block_visits = min(_BLOCK_SAMPLES // n, max_visits or _BLOCK_SAMPLES, sweeps * width)
        frames = range(frames.start, min(frames.stop, -(-self._end // (sweeps * width))))
        for where in boxes((frames, range(sweeps), range(width)), self._slab_visits()):
            slab = self._view.read(where)
            position = (where[0].start * sweeps + where[1].start) * width + where[2].start
            lacking = lacks_values(slab).reshape(-1)
            self._refuse_stray_nan(slab, lacking, position)
            lacking[max(self._end - position, 0) :] = True
            for box in boxes([range(size) for size in slab.shape[:3]], block_visits):
                # A copy, so that no block keeps its slab alive.
                visits = np.array(slab[box], order="C").reshape(-1, n)
                skipped, lacking = lacking[: len(visits)], lacking[len(visits) :]
                edges = np.flatnonzero(np.diff(skipped, prepend=True, append=True))
                for start, stop in edges.reshape(-1, 2).tolist():
                    yield position + start, self._checked(visits[start:stop], position + start)
                position += len(visits)
            del slab

    def _refuse_stray_nan(self, slab: NDArray[Any], lacking: NDArray[Any], position: int) -> None:
        """Refuse a lone visit with some NaN: that comes from arithmetic, not from a gap."""
        if self._waveform or not lacking.any() or self._stored.gaps().causes:
            return
        beside = np.pad(lacking, 1)
        for at in np.flatnonzero(lacking & ~beside[:-2] & ~beside[2:]).tolist():
            visit = slab[np.unravel_index(at, slab.shape[:3])]
            absent = np.isnan(visit)
            if not absent.all() and not (absent[-1] and at == len(lacking) - 1):
                self._checked(visit[None], position + at)

    def _checked(self, values: NDArray[Any], first: int) -> NDArray[Any]:
        """The values of consecutive visits as the wire takes them, or a refusal."""
        if self._waveform:
            finite = np.isfinite(values)
            counts, bad = values, None if finite.all() else int(finite.argmin())
            if values.dtype != self._stored.dtype and self._stored.dtype.kind in "iu":
                counts = values.astype(self._stored.dtype)  # it was widened to hold NaN
        else:
            counts, bad = cast_counts(values, self.dtype)
        if bad is None:
            return counts
        value = values.flat[bad]
        position, rest = {}, first * self.shape[3] + bad
        for axis, size in zip(AXES[::-1], self.shape[::-1], strict=True):
            rest, position[axis] = divmod(rest, size)
        place = (
            f"at index {tuple(position[axis] for axis in self._axes)} ("
            + ", ".join(f"{_AXIS_NAMES[axis]} {position[axis]}" for axis in self._axes)
            + "; counted from 0)"
        )
        if self._waveform:
            raise ArrayFileError(
                f"{self.path}: the sample {place} is {value}. Samples must be finite; set one that "
                "is out of range to the range's end."
            )
        raise ArrayFileError(
            f"{self.path}: the count {place} is {_fault(value)}. Counts are whole numbers of "
            f"electrons from 0 to {MAX_COUNT:,}; save them before any scaling, averaging or "
            f"offset subtraction. {_SAMPLES}."
        )


def _fault(value: Any) -> str:
    if np.isnan(value):
        return "NaN, which marks a missed visit only if all its values are"
    kind = "negative" if value < 0 else "too large" if float(value) > MAX_COUNT else "fractional"
    return f"{kind}: {value!s}"


def _is_never_empty(stored: Stored) -> bool:
    """Values that are never 0 suggest a digitiser's baseline, or counts too high to be of use."""
    corner = stored.read((slice(0, 32),) * len(stored.shape))
    with np.errstate(invalid="ignore"):
        return corner.size >= _FEWEST_VALUES and bool(corner.min() > 0)


@contextmanager
def open_counts(
    path: Path,
    *,
    variable: str | None = None,
    axes: str | None = None,
    waveform: bool = False,
    flipped: bool = False,
) -> Iterator[CountsArray]:
    """The counts in an array file, or an ArrayFileError that names cause and cure."""
    order = None if axes is None else parse_axes(axes)
    if is_picture(path):
        raise ArrayFileError(f"{path} is an ordinary 2-D image. {MICROGRAPH}")
    with ExitStack() as stack:
        arrays = stored_arrays(path, stack)
        counts = CountsArray(
            path, choose(path, arrays, variable, waveform), order, waveform, flipped
        )
        if variable is None:  # the array that was meant may be one of these
            counts.doubts += [
                f"{line}, so {counts.name!r} is used" for line in out_of_reach(arrays)
            ]
        yield counts
