"""All the data sets that can be reached from a file's top group."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from streamer.offline.readers.formats.hdf5.files import Absent, open_file
from streamer.offline.readers.formats.hdf5.links import Links, Node
from streamer.offline.readers.formats.hdf5.virtual import dataset_array
from streamer.offline.readers.refusals import CUT_SHORT, ArrayFileError, is_damage
from streamer.offline.readers.stored import Stored, lost_link

# Links between groups can give one array more names than could ever be listed.
_MOST_VISITS_TO_A_GROUP = 8

# A name, and the groups on the way to it.
_Entry = tuple[str, tuple[Node, ...]]


def hdf5_arrays(path: Path, stack: ExitStack, matlab: bool) -> list[Stored]:
    """Each data set once, with the further names that links give it."""
    file = open_file(path, stack)
    walk = _Walk(stack, matlab)
    try:
        return walk.arrays(Node(file, file.root))
    except Exception as error:
        if file.missing and is_damage(error):
            text = f"{path} lacks its last {file.missing:,} bytes. {CUT_SHORT}"
            raise ArrayFileError(text) from error
        raise


class _Walk:
    def __init__(self, stack: ExitStack, matlab: bool) -> None:
        self._matlab, self._doubts = matlab, list[str]()
        self._links = Links(stack, self._doubts)
        self._found: dict[Any, Stored] = {}
        self._visits: dict[Any, int] = {}
        self._later: deque[_Entry] = deque()

    def arrays(self, root: Node) -> list[Stored]:
        """Links come last, so that a data set keeps its own name."""
        self._group("", (root,))
        while self._later:
            self._member(*self._later.popleft())
        return list(self._found.values())

    def _group(self, prefix: str, groups: tuple[Node, ...]) -> None:
        group = groups[-1].item
        self._visits[group] = self._visits.get(group, 0) + 1
        if self._visits[group] > _MOST_VISITS_TO_A_GROUP:
            return
        for name in sorted(name for name in group if isinstance(name, str)):
            if isinstance(group.get(name, getlink=True), h5py.HardLink):
                self._member(prefix + name, groups)
            else:
                self._later.append((prefix + name, groups))

    def _member(self, name: str, groups: tuple[Node, ...]) -> None:
        try:
            node = self._links.follow(groups[-1], name.rpartition("/")[2])
        except Absent as error:
            self._found[name] = lost_link(name, str(error))
            return
        item = node.item
        if isinstance(item, h5py.Group):
            if all(item != each.item for each in groups):
                self._group(f"{name}/", (*groups, node))
        elif known := self._found.get(item):
            self._found[item] = replace(known, aliases=(*known.aliases, name))
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            kind = item.attrs.get("MATLAB_class")
            if not (isinstance(kind, bytes | str) and kind in (b"char", "char")):
                stored = dataset_array(name, node, self._doubts)
                stored = replace(stored, attributes=partial(_attributes, groups, item))
                self._found[item] = (
                    stored.reversed() if self._matlab or kind is not None else stored
                )


def _attributes(groups: tuple[Node, ...], item: Any) -> dict[str, Any]:
    """A data set's own, over those of its groups, over those of the groups that link to it."""
    found = {}
    for each in (*(group.item for group in groups), *_lineage(item)):
        for name in each.attrs:
            with contextlib.suppress(OSError, TypeError):  # h5py cannot read every type
                found[str(name)] = each.attrs[name]
    return found


def _lineage(item: Any) -> Iterator[Any]:
    if item.name != "/":
        yield from _lineage(item.parent)
    yield item
