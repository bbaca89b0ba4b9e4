"""Reading a recording: every intact message, and an account of what is not."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from streamer.recording import layout
from streamer.recording.chunks import MAGIC, Chunk, intact_chunks, magic_at, skip_indexes
from streamer.recording.layout import Entry, Manifest, RecordingError

# More findings than this tell the reader nothing new, and the list must stay bounded.
_MAX_FINDINGS = 100


class _NoBlock(RecordingError):
    """An MCAP file without one intact chunk, such as a kill just after a rollover leaves."""


def read_manifest(path: Path) -> Manifest:
    """The manifest from the first intact chunk of a file."""
    with path.open("rb") as file:
        chunk = next(intact_chunks(file), None)
        is_mcap = magic_at(file, 0)
    if chunk is None and is_mcap:
        raise _NoBlock(
            f"{path} holds no intact block: it was cut off or damaged before its first one, or "
            "another program wrote it. If it is a copy, copy it again."
        )
    try:
        for message in chunk.messages() if chunk else ():
            if message.channel == layout.MANIFEST:
                return Manifest.decode(bytes(message.data))
    except ValueError as error:
        raise RecordingError(f"{path} cannot be read as a beamtrack recording: {error}.") from None
    raise RecordingError(
        f"{path} is {'empty, ' if not path.stat().st_size else ''}not a beamtrack recording. "
        "Recordings come from `beamtrack serve --record` and `beamtrack simulate --out`."
    )


class Recording:
    """One scan, in one file or in the parts it was rolled over into, given in any order.

    Iterating yields each intact `Entry` and holds one chunk in memory. Afterwards `damage` says
    in words what was wrong with the files, and `messages_lost` counts the messages known to be
    missing between intact ones.
    """

    def __init__(self, *paths: str | os.PathLike[str]) -> None:
        parts: list[tuple[Manifest, Path]] = []
        self._empty: list[Path] = []
        for path in map(Path, paths):
            try:
                parts.append((read_manifest(path), path))
            except _NoBlock:
                self._empty.append(path)
                if len(self._empty) == len(paths):
                    raise
        self._parts = sorted(parts, key=lambda part: part[0].part)
        self.manifest = self._parts[0][0]
        self.paths = [path for _, path in self._parts]
        self.damage: list[str] = []
        self.remarks: list[str] = []  # the service's, on the sender's mistakes
        self.messages_lost = 0
        self.size = sum(path.stat().st_size for path in self.paths)
        self.bytes_read = 0
        self._expected: int | None = None

    def __iter__(self) -> Iterator[Entry]:
        self.damage, self.messages_lost, self.bytes_read = [], 0, 0
        # Someone who opens a later part by itself has not lost the earlier ones.
        self._expected = None if self.manifest.part else 0
        next_part = self.manifest.part
        for manifest, path in self._parts:
            if manifest.part > next_part:
                self._note(path, f"{manifest.part - next_part} part(s) before it were not given")
            next_part = manifest.part + 1
            with path.open("rb") as file:
                yield from self._read_file(path, file)
        for path in self._empty:
            self._note(path, "it holds no intact block")

    def _read_file(self, path: Path, file: BinaryIO) -> Iterator[Entry]:
        position = len(MAGIC)
        if not magic_at(file, 0):
            self._note(path, "its first bytes are damaged")
        for chunk in intact_chunks(file):
            if skip_indexes(file, position, chunk.start) != chunk.start:
                self._note(path, f"bytes {position:,} to {chunk.start:,} are damaged")
            self.bytes_read += chunk.stop - position
            position = chunk.stop
            try:
                yield from self._read_chunk(path, chunk)
            except ValueError:
                self._note(path, f"bytes {chunk.start:,} to {chunk.stop:,} are not well formed")
        size = file.seek(0, os.SEEK_END)
        if not magic_at(file, size - len(MAGIC)):
            position = skip_indexes(file, position, size)
            rest = f"; its last {size - position:,} bytes are unusable" if size > position else ""
            self._note(
                path,
                "truncated (the recorder was killed or is still writing, the disk filled, or the "
                f"copy is incomplete): anything after byte {position:,} is missing{rest}",
            )
        elif skip_indexes(file, position, size - len(MAGIC)) != size - len(MAGIC):
            self._note(path, f"bytes {position:,} to {size:,}, at its end, are damaged")

    def _read_chunk(self, path: Path, chunk: Chunk) -> Iterator[Entry]:
        truth = None
        for message in chunk.messages():
            if message.channel == layout.TRUTH:
                met = layout.unpack_truth(message.data)
                truth = met if truth is None else layout.LaggedTruth(met, truth.eta)
            elif message.channel == layout.MANIFEST:
                self.remarks = layout.read_remarks(bytes(message.data)) or self.remarks
            elif message.channel in layout.WIRE_FRAMES:
                frames = layout.unpack_frames(message.data, layout.WIRE_FRAMES[message.channel])
                self._count_lost(path, message.sequence)
                topic = layout.TOPICS[message.channel].encode()
                yield Entry([topic, *frames], message.log_time, truth)
                truth = None

    def _count_lost(self, path: Path, sequence: int) -> None:
        if self._expected is not None:
            lost = (sequence - self._expected) % layout.SEQUENCE_MODULUS
            if 0 < lost < layout.SEQUENCE_MODULUS // 2:
                self.messages_lost += lost
                self._note(path, f"{lost:,} block(s) are missing before block {sequence:,}")
        self._expected = sequence + 1

    def _note(self, path: Path, finding: str) -> None:
        if len(self.damage) < _MAX_FINDINGS:
            self.damage.append(f"{path.name}: {finding}")
        elif len(self.damage) == _MAX_FINDINGS:
            self.damage.append("further damage is not listed")


def group_parts(paths: Iterable[Path]) -> list[list[Path]]:
    """Gather the parts of each rolled-over scan. Any other file is a group by itself."""
    groups: list[list[Path]] = []
    by_series: dict[str, tuple[set[int], list[Path]]] = {}
    for path in paths:
        try:
            manifest = read_manifest(path) if is_recording(path) else None
        except (OSError, RecordingError):  # reported when the file is opened in earnest
            manifest = None
        if manifest is None or not manifest.series:
            groups.append([path])
            continue
        parts, group = by_series.get(manifest.series, (set(), []))
        if not group or manifest.part in parts:  # a part seen twice starts a copy of the scan
            parts, group = by_series[manifest.series] = set(), []
            groups.append(group)
        parts.add(manifest.part)
        group.append(path)
    return groups


def is_recording(path: Path) -> bool:
    """Whether a file is meant to be a recording, by its name or its first bytes."""
    with path.open("rb") as file:
        return path.suffix.lower() == ".mcap" or magic_at(file, 0)
