"""Opening HDF5 files, sound or not, and finding the files that they name."""

from __future__ import annotations

import filecmp
import os
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import h5py

from streamer.offline.readers.formats.hdf5.guard import Guarded, has_broken_heap
from streamer.offline.readers.refusals import CUT_SHORT, ArrayFileError

# The errno of a lock that is held is 11 on Linux and 35 on macOS; Windows has its own two codes.
_IN_USE = re.compile(r"unable to lock file.*(errno = (11|35)\b|GetLastError\(\) = 3[23]\b)")


class Absent(Exception):
    """What a link or a virtual data set names is not to be had."""


@dataclass(frozen=True)
class File:
    """`missing` counts the bytes that were cut off its end. `doubts` apply to every array in it."""

    path: Path
    root: Any
    missing: int = 0
    doubts: tuple[str, ...] = ()


def open_file(path: Path, stack: ExitStack) -> File:
    """Also opens a file that is cut short, has a broken heap, or was never closed."""
    try:
        root = stack.enter_context(h5py.File(path, "r"))
        if not has_broken_heap(path):
            return File(path, root)
        doubts = [f"{path.name} is damaged, so some of its text attributes cannot be read"]
    except OSError as error:
        text = str(error)
        if _IN_USE.search(text):
            raise ArrayFileError(
                f"{path} is in use by another program, which has it open for writing. Wait until "
                "that closes it, or read a copy."
            ) from None
        if not re.search("already open for write|truncated file|unable to lock file", text):
            raise
        unclosed = f"{path.name} is still being written, or its writer never closed it"
        doubts = [unclosed] * ("already open" in text)
    # Through a Python file, HDF5 asks for no lock and ignores the mark of an open file.
    padded = stack.enter_context(Guarded(path))
    padded.length = size = path.stat().st_size
    try:
        return File(path, stack.enter_context(h5py.File(padded, "r")), 0, tuple(doubts))
    except OSError as error:
        if not (stated := re.search(r"stored_eof = (\d{1,18})\b", str(error))):
            raise
    padded.length = int(stated[1])
    try:
        return File(path, stack.enter_context(h5py.File(padded, "r")), padded.length - size)
    except (OSError, KeyError):
        raise ArrayFileError(
            f"{path} lacks its last {padded.length - size:,} bytes. {CUT_SHORT}"
        ) from None


class LinkedFiles:
    """Finds the files that one file names. A choice between two is noted in `doubts`.

    A set of files is usually moved as a whole, so the one beside the master comes before the one
    at an absolute path, which the next scan may have overwritten.
    """

    def __init__(self, master: Path, names: Iterable[str], doubts: list[str]) -> None:
        self._master, self._doubts = master.resolve(), doubts
        self._folders = [master.parent, self._master.parent]
        self._uses = Counter(PureWindowsPath(name).name for name in set(names))
        self._found: dict[str, Path] = {".": self._master}

    def find(self, name: str) -> Path:
        if name not in self._found:
            self._found[name] = self._search(name)
        return self._found[name]

    def _search(self, name: str) -> Path:
        base = PureWindowsPath(name).name  # which knows both kinds of slash
        relative = not PureWindowsPath(name).anchor
        stated = self._existing(name.replace("\\", "/") if relative else name)
        # Two files of one name in different folders cannot both be the one beside the master.
        beside = self._existing(base) if self._uses[base] <= 1 else None
        if beside is None or beside.samefile(self._master) or (stated and relative):
            if stated is None:
                raise Absent(f"the file {name!r} is missing")
            return stated
        if stated and not stated.samefile(beside) and not filecmp.cmp(stated, beside):
            self._doubts.append(
                f"{base!r} is taken from beside {self._master.name}, although that names "
                f"{name!r}, which differs. If that one is meant, move the other away"
            )
        return beside

    def _existing(self, name: str) -> Path | None:
        paths = (folder / name for folder in self._folders)
        return next(filter(os.path.isfile, paths), None)
