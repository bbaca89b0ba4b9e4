"""Following soft and external links."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from streamer.offline.readers.formats.hdf5.files import Absent, File, LinkedFiles, open_file
from streamer.offline.readers.refusals import ArrayFileError, is_damage

_LONGEST_CHAIN = 16  # HDF5's own limit


class Node(NamedTuple):
    """A group or a data set, and the file that holds it."""

    file: File
    item: Any


class Links:
    """Keeps the files that it has passed through open until `stack` closes."""

    def __init__(self, stack: ExitStack, doubts: list[str]) -> None:
        self._stack, self._doubts = stack, doubts
        self._files: dict[Path, File] = {}
        self._neighbours: dict[Path, LinkedFiles] = {}

    def root(self, path: Path) -> Node:
        """The top group of a linked file, or `Absent`."""
        if path not in self._files:
            try:
                self._files[path] = open_file(path, self._stack)
            except ArrayFileError as error:
                raise Absent(str(error).rstrip(".")) from None
            except Exception as error:
                if not is_damage(error):
                    raise
                raise Absent(f"{path.name!r} cannot be opened: {error}") from None
        return Node(self._files[path], self._files[path].root)

    def follow(self, node: Node, path: str, depth: int = 0) -> Node:
        """What `path` names, seen from a group, or `Absent`."""
        if depth > _LONGEST_CHAIN:
            raise Absent("its links lead in a circle")
        if path.startswith("/"):
            node = Node(node.file, node.file.root)
        for name in path.split("/"):
            if name not in ("", "."):
                node = self._step(node, name, path, depth)
        return node

    def _step(self, node: Node, name: str, path: str, depth: int) -> Node:
        file, group = node
        try:
            link = group.get(name, getlink=True) if isinstance(group, h5py.Group) else None
            if isinstance(link, h5py.HardLink):
                return Node(file, group[name])
            if isinstance(link, h5py.ExternalLink):
                target = self._neighbours_of(file).find(link.filename)
        except Exception as error:
            if not is_damage(error):
                raise
            state = "cut short" if file.missing else "damaged"
            raise Absent(f"{file.path.name!r} is {state} where {path!r} lies") from None
        if link is None:
            raise Absent(f"{file.path.name!r} has no {path!r}")
        if not isinstance(link.path, str):
            raise Absent(f"{file.path.name!r} has a link at {path!r} whose target is no text")
        start = node if isinstance(link, h5py.SoftLink) else self.root(target)
        return self.follow(start, link.path, depth + 1)

    def _neighbours_of(self, file: File) -> LinkedFiles:
        if file.path not in self._neighbours:
            links: list[Any] = []
            file.root.visititems_links(lambda _, link: links.append(link))
            names = [link.filename for link in links if isinstance(link, h5py.ExternalLink)]
            self._neighbours[file.path] = LinkedFiles(file.path, names, self._doubts)
        return self._neighbours[file.path]
