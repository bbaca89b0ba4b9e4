"""Watching a folder that an oscilloscope saves into."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from streamer.offline.captures.companions import companions

_CAPTURES = (
    *(".npy", ".npz", ".h5", ".hdf5", ".hdf", ".mat", ".tdms", ".csv", ".txt", ".dat"),
    *(".trc", ".wfm", ".isf", ".bin", ".raw"),
)
_NEVER = (
    *(".tmp", ".part", ".partial", "~", ".db", ".ini", ".log", ".json", ".toml", ".png"),
    *(".truth.npz", ".scan.npz"),
)
_HEAD_BYTES = 2**16
# A file that cannot be read may yet be finished, so later ones wait this many settling times.
_SETTLINGS_AFTER_FAILURE = 5

State = tuple[tuple[str, int, int], ...]  # the name, size and time of each file of a capture


@dataclass
class _Seen:
    state: State
    since: float
    failure: str | None = None
    done: bool = False
    sent: tuple[int, int, int] | None = None  # size, and length and checksum of the beginning


class Folder:
    """Hands out each capture once it has not changed for `settle_s`, in the order of the names.

    It keeps no clock and never waits: call `ready` again and again with the time.
    """

    def __init__(self, path: Path, raw: bool, settle_s: float, warn: Callable[[str], None]) -> None:
        self._path, self._raw, self._settle_s, self._warn = path, raw, settle_s, warn
        self._seen: dict[Path, _Seen] = {}
        self._covered: set[Path] = set()

    @property
    def pending(self) -> bool:
        return not all(seen.done for seen in self._seen.values())

    def ready(self, now: float) -> Path | None:
        """The next capture. Answer with `sent` or `failed`."""
        self._look(now)
        for path, seen in self._seen.items():
            quiet = (now - seen.since) / self._settle_s
            if seen.done:
                continue
            if quiet < (1 if seen.failure is None else _SETTLINGS_AFTER_FAILURE):
                return None
            if seen.failure is not None:
                self._warn(f"skipped, until it changes: {seen.failure}")
            elif self._is_new(path, seen):
                return path
            seen.done = True
        return None

    def sent(self, path: Path) -> None:
        seen = self._seen[path]
        size = seen.state[0][1]
        length = min(size, _HEAD_BYTES)
        seen.done, seen.sent = True, (size, length, _checksum(path, length))

    def failed(self, path: Path, why: str) -> None:
        self._seen[path].failure = why

    def _is_new(self, path: Path, seen: _Seen) -> bool:
        """A file that is written over is a new capture. One that only grew was taken too soon."""
        if seen.sent is None:
            return True
        size, length, checksum = seen.sent
        if _checksum(path, length) != checksum:
            return True
        if seen.state[0][1] > size:
            self._warn(
                f"{path} grew after it was sent, and the rest is not sent. Give a longer --settle"
            )
        return False

    def _look(self, now: float) -> None:
        found = {}
        for path in sorted(self._path.iterdir(), key=_natural):
            seen = self._seen.get(path)
            if (path in self._covered and seen is None) or not self._wanted(path):
                continue
            try:
                # Telling a file's companions means opening it, which is too slow for old files.
                if seen and seen.sent and seen.state[:1] == _state([path]):
                    found[path] = seen
                    continue
                others = [] if self._raw else companions(path)
                state = _state([path, *others])
            except OSError:  # it was renamed or removed just now
                continue
            if path in self._covered and not (seen and seen.sent) and set(others) & found.keys():
                continue
            self._covered.update(others)
            if seen is None or seen.state != state:
                seen = _Seen(state, now, sent=seen.sent if seen else None)
            found[path] = seen
        self._seen = found

    def _wanted(self, path: Path) -> bool:
        name = path.name.lower()
        if name.startswith((".", "~")) or name.endswith(_NEVER):
            return False
        return (self._raw or name.endswith(_CAPTURES)) and path.is_file()


def _state(paths: list[Path]) -> State:
    return tuple((path.name, (s := path.stat()).st_size, s.st_mtime_ns) for path in paths)


def _checksum(path: Path, length: int) -> int:
    try:
        with path.open("rb") as file:
            return zlib.crc32(file.read(length))
    except OSError:
        return -1


def _natural(path: Path) -> list[str | int]:
    """Names in the order of their numbers, so that 9 comes before 10."""
    return [int(p) if i % 2 else p for i, p in enumerate(re.split(r"(\d+)", path.name.lower()))]
