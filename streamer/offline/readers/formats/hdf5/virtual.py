"""Virtual data sets, put together from their sources."""

from __future__ import annotations

import bisect
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from streamer.offline.readers.formats.hdf5.files import Absent, LinkedFiles
from streamer.offline.readers.formats.hdf5.links import Links, Node
from streamer.offline.readers.formats.hdf5.storage import own_array
from streamer.offline.readers.refusals import ArrayFileError
from streamer.offline.readers.stored import Gaps, Selection, Stored, is_numeric, spans_of, with_nan

_DEEPEST = 8  # virtual data sets within each other

# The rising indices that a selection takes along each axis.
_Axes = list[Sequence[int]]


class _Mapping(NamedTuple):
    """The values that `space` selects in a source go, in C order, to the places `axes`."""

    axes: _Axes
    file: str
    dataset: str
    space: Any


def dataset_array(name: str, node: Node, doubts: Sequence[str] = (), depth: int = 0) -> Stored:
    """Any data set. `doubts` are those about the way to it."""
    dataset = node.item
    if dataset.is_virtual and dataset.shape:
        virtual = cache(partial(_Virtual, name, node, depth))
        stored = Stored(
            name, dataset.shape, dataset.dtype, lambda s: virtual().read(s), lambda: virtual().gaps
        )
    else:
        stored = own_array(name, node)

    def gaps() -> Gaps:
        found = stored.gaps()
        if node.file.missing and not found.cut:  # what is lost may be another channel
            cause = f"{node.file.path.name} is cut short by {node.file.missing:,} bytes"
            found = replace(found, causes=[*found.causes, cause], cut=True)
        return replace(found, doubts=[*doubts, *node.file.doubts, *found.doubts])

    return replace(stored, gaps=gaps, fill=dataset.fillvalue if is_numeric(stored) else None)


class _Virtual:
    """Sources are opened for each read, since there may be more than a process can keep open."""

    def __init__(self, name: str, node: Node, depth: int) -> None:
        self._name, self._node, self._depth = name, node, depth
        self._shape, self._dtype = node.item.shape, node.item.dtype
        self.gaps = Gaps()
        mappings = list(self._listed())
        self._neighbours = LinkedFiles(node.file.path, (m.file for m in mappings), self.gaps.doubts)
        if sum(math.prod(map(len, m.axes)) for m in mappings) < math.prod(self._shape):
            self.gaps.add(f"parts of the virtual data set {name!r} have no source")
        self._mappings = [mapping for mapping in mappings if self._is_usable(mapping)]
        self.gaps.extent = tuple(
            max((int(m.axes[axis][-1]) + 1 for m in self._mappings), default=0)
            for axis in range(len(self._shape))
        )

    def _listed(self) -> Iterator[_Mapping]:
        for space, file, dataset, source in self._node.item.virtual_sources():
            axes = self._selected(space, self._shape)
            parts = [axes]
            if "%b" in (file + dataset).replace("%%", ""):  # one source for each block
                _, _, counts, blocks = space.get_regular_hyperslab()
                k = counts.index(max(counts))
                firsts = range(0, len(axes[k]), blocks[k])
                parts = [[*axes[:k], axes[k][i : i + blocks[k]], *axes[k + 1 :]] for i in firsts]
            for number, part in enumerate(parts):
                if all(map(len, part)):
                    yield _Mapping(part, _expand(file, number), _expand(dataset, number), source)

    def _selected(self, space: Any, shape: Sequence[int], clip: bool = True) -> _Axes:
        """Without `clip`, only an unlimited selection ends with the array."""
        if space.get_select_type() == h5py.h5s.SEL_ALL:
            return [range(size) for size in shape]
        if space.get_select_type() == h5py.h5s.SEL_NONE:
            return [range(0) for _ in shape]
        if len(space.shape) != len(shape):
            raise Absent("a source has another number of axes than is stated for it")
        if space.is_regular_hyperslab():
            slabs = zip(*space.get_regular_hyperslab(), shape, strict=True)
            return [_indices(clip, *slab) for slab in slabs]
        blocks = space.get_select_hyper_blocklist().astype(np.int64).transpose(2, 0, 1)
        axes: _Axes = [sorted({i for a, b in each for i in range(a, b + 1)}) for each in blocks]
        if math.prod(map(len, axes)) != space.get_select_npoints():
            raise ArrayFileError(
                f"{self._node.file.path}: the virtual data set {self._name!r} takes an irregular "
                "part of a source, which beamtrack does not read. Save it as a plain data set."
            )
        return axes

    @contextmanager
    def _source(self, mapping: _Mapping) -> Iterator[tuple[Stored, _Axes]]:
        if self._depth >= _DEEPEST:
            raise Absent("its virtual data sets lead in a circle")
        with ExitStack() as stack:
            links, file, doubts = Links(stack, self.gaps.doubts), self._node.file, self.gaps.doubts
            inner = mapping.file == "."
            top = (
                Node(file, file.root) if inner else links.root(self._neighbours.find(mapping.file))
            )
            node = links.follow(top, mapping.dataset)
            if not isinstance(node.item, h5py.Dataset) or node.item == self._node.item:
                raise Absent(f"{mapping.dataset!r} in {mapping.file!r} is no source of values")
            source = dataset_array(mapping.dataset, node, depth=self._depth + 1)
            if source.dtype.kind not in "buif" or not source.shape:
                raise Absent(f"{mapping.dataset!r} in {mapping.file!r} is no array of numbers")
            yield source, self._selected(mapping.space, source.shape, clip=False)
            for cause in source.gaps().causes:
                self.gaps.add(f"in {node.file.path.name}, {cause}")
            doubts[:] = dict.fromkeys([*doubts, *source.gaps().doubts])

    def _is_usable(self, mapping: _Mapping) -> bool:
        try:
            with self._source(mapping) as (source, axes):
                wanted, there = _sizes(mapping.axes), _sizes(axes)
                what = f"{mapping.dataset!r} in {mapping.file!r}"
                # A source may have fewer or more frames than were expected, but no other frames.
                if math.prod(wanted) != math.prod(there) and not (
                    wanted[1:] in (there, there[1:]) or wanted == there[1:]
                ):
                    raise Absent(f"{what} has another shape than is stated for it")
                if math.prod(there) < math.prod(wanted) or any(
                    len(a) and a[-1] >= size for a, size in zip(axes, source.shape, strict=True)
                ):
                    self.gaps.add(f"{what} is shorter than is stated for it")
                return all(map(len, axes))
        except Absent as error:
            self.gaps.add(str(error))
            return False

    def read(self, selection: Selection) -> NDArray[Any]:
        spans = spans_of(self._shape, selection)
        out = np.full([len(span) for span in spans], np.nan, with_nan(self._dtype))
        for mapping in self._mappings:
            within = [
                range(bisect.bisect_left(axis, span.start), bisect.bisect_left(axis, span.stop))
                for axis, span in zip(mapping.axes, spans, strict=True)
            ]
            if not all(within):
                continue
            places = [
                _shifted(axis[part.start : part.stop], span.start)
                for axis, part, span in zip(mapping.axes, within, spans, strict=True)
            ]
            try:
                with self._source(mapping) as (source, axes):
                    out[_box(places)] = _part(source, axes, [len(a) for a in mapping.axes], within)
            except Absent as error:
                self.gaps.add(str(error))
        with np.errstate(invalid="ignore", over="ignore"):
            typed = out.astype(self._dtype, copy=False)
        return typed if typed is out or (typed == out).all() else out


def _expand(name: str, block: int) -> str:
    return re.sub("%[%b]", lambda found: "%" if found[0] == "%%" else str(block), name)


def _indices(clip: bool, start: int, step: int, count: int, block: int, size: int) -> Sequence[int]:
    stop = start + step * (count - 1) + block
    if clip or h5py.h5s.UNLIMITED in (count, block):
        stop = min(stop, size)
    if count == 1 or step == block:
        return range(start, stop)
    if block == 1:
        return range(start, stop, step)
    return [i for first in range(start, stop, step) for i in range(first, min(first + block, stop))]


def _sizes(axes: _Axes) -> list[int]:
    return [len(axis) for axis in axes if len(axis) != 1]


def _shifted(indices: Sequence[int], origin: int) -> Sequence[int]:
    if isinstance(indices, range):
        return range(indices.start - origin, indices.stop - origin, indices.step)
    return [index - origin for index in indices]


def _box(places: _Axes) -> Any:
    """An index for all combinations of these rising places, with slices if they will do."""
    if all(each[-1] - each[0] == len(each) - 1 for each in places):
        return tuple(slice(each[0], each[-1] + 1) for each in places)
    return np.ix_(*places)


def _part(source: Stored, axes: _Axes, shape: list[int], within: list[range]) -> NDArray[Any]:
    """The part `within` of a source's selection, once that is given `shape`."""
    sizes = [len(part) for part in within]
    if _sizes(axes) == [size for size in shape if size != 1]:
        parts = (slice(r.start, r.stop) for r, size in zip(within, shape, strict=True) if size != 1)
        taken = [axis[next(parts)] if len(axis) != 1 else axis for axis in axes]
        return _gathered(source, taken).reshape(sizes)
    # The shapes differ, so whole stretches of both leading axes are matched up in C order.
    lead = next((k for k, size in enumerate(shape) if size != 1), 0)
    own = next((k for k, axis in enumerate(axes) if len(axis) != 1), 0)
    stride, step = math.prod(shape[lead + 1 :]), math.prod(map(len, axes[own + 1 :]))
    low, high = within[lead].start * stride, within[lead].stop * stride
    taken = [*axes[:own], axes[own][low // step : -(-high // step)], *axes[own + 1 :]]
    flat = np.full(high - low, np.nan, with_nan(source.dtype))
    values = _gathered(source, taken).reshape(-1)[low % step :][: high - low]
    flat[: len(values)] = values
    rest = [slice(part.start, part.stop) for part in within[lead + 1 :]]
    return flat.reshape(-1, *shape[lead + 1 :])[:, *rest].reshape(sizes)


def _gathered(source: Stored, axes: _Axes) -> NDArray[Any]:
    """The values at all combinations of these indices. Those beyond the source are NaN."""
    out = np.full([len(axis) for axis in axes], np.nan, with_nan(source.dtype))
    held = [a[: bisect.bisect_left(a, size)] for a, size in zip(axes, source.shape, strict=True)]
    if all(map(len, held)):
        values = source.read(tuple(slice(axis[0], axis[-1] + 1) for axis in held))
        places = [_shifted(axis, axis[0]) for axis in held]
        out[tuple(slice(len(axis)) for axis in held)] = values[_box(places)]
    return out
