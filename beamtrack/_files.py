"""The files of one result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

from streamer.errors import UserError

# Results up to this size are read at once, and so outlive their folder.
_READ_AT_ONCE_BYTES = 2**28


class ResultFiles(Mapping[str, bytes]):
    """Their contents by name. Those of a `temporary` folder are all read at once."""

    def __init__(self, folder: Path, *, temporary: bool = False) -> None:
        from streamer.offline.destination import results_in

        if not (folder / "summary.json").is_file():
            raise UserError(f"{folder} holds no results of `estimate`: it has no summary.json")
        self.folder = folder.absolute()
        self._versions = {path.name: _version(path) for path in results_in(folder)}
        self._held: dict[str, bytes] = {}
        if temporary or sum(size for size, _ in self._versions.values()) <= _READ_AT_ONCE_BYTES:
            self._held = dict(self)

    def __getitem__(self, name: str) -> bytes:
        if name in self._held:
            return self._held[name]
        version, path = self._versions[name], self.folder / name
        if not path.is_file() or _version(path) != version:
            raise ValueError(f"{path} has been replaced or removed since this result was opened")
        return path.read_bytes()

    def __iter__(self) -> Iterator[str]:
        return iter(self._versions)

    def __len__(self) -> int:
        return len(self._versions)


def _version(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
