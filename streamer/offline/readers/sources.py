"""Recordings and array files as one thing: a scan's checked wire messages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from streamer import wire
from streamer.errors import UserError
from streamer.offline.readers.arrays import CountsArray, open_counts
from streamer.recording import Manifest, Recording, Truth
from streamer.recording.reader import is_recording

NO_END = "the sender's end was not recorded, or it is in a later part"


@dataclass(frozen=True)
class ArrayOptions:
    """What an array file does not say about itself."""

    variable: str | None = None
    axes: str | None = None
    dose: float | None = None
    beam: str | None = None
    dwell_s: float | None = None
    pixel_size_m: float | None = None


class Item(NamedTuple):
    """A message and its arrival in seconds, which for an array is when its dwell says it ends."""

    message: wire.Message
    arrival: float
    truth: Truth | None = None


class RecordingSource:
    """The intact messages of a recording."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.manifest = recording.manifest
        self._unreadable = 0

    @property
    def progress(self) -> float:
        return self.recording.bytes_read / max(self.recording.size, 1)

    @property
    def warnings(self) -> list[str]:
        """Complete once all items have been read."""
        unreadable = f"{self._unreadable:,} recorded message(s) are not valid and were left out"
        return self.recording.damage + [unreadable] * bool(self._unreadable)

    def items(self, frames: range | None = None) -> Iterator[Item]:
        """With `frames`, only blocks of those frames; the end only if the scan ends among them."""
        reader, self._unreadable = wire.Reader(), 0
        for entry in self.recording:
            try:
                message = reader.read(entry.frames)
            except wire.Rejected:
                self._unreadable += 1
                continue
            truth = entry.truth
            if isinstance(message, wire.Block):
                if frames is not None and message.frame >= frames.stop:
                    yield _end(message.settings.scan, entry.arrival_ns / 1e9)
                    return
                if frames is not None and message.frame < frames.start:
                    continue
                if truth is not None and not len(truth.eta) == len(truth.lam) == message.visits:
                    truth = None
            yield Item(message, entry.arrival_ns / 1e9, truth)


class ArraySource:
    """An array as the raster scan that would have sent it."""

    def __init__(self, array: CountsArray, options: ArrayOptions) -> None:
        self.array = array
        self.manifest = Manifest()
        self.progress = 0.0
        self.warnings = [f"{array.path.name}: {doubt}" for doubt in array.warnings]
        _, height, width, n = array.shape
        if max(height, width) > wire.MAX_SIDE or n > wire.MAX_N:
            raise UserError(
                f"{array.path} reads as {height:,} x {width:,} pixels with n = {n:,}; the limits "
                f"are {wire.MAX_SIDE:,} a side and n = {wire.MAX_N:,}. Check --axes, or split it."
            )
        name = array.path.stem.encode(errors="replace").decode()[:128]
        hints = (options.dose, options.beam, options.dwell_s, options.pixel_size_m)
        self.settings = wire.ScanSettings(name, width, height, n, *hints)

    def items(self, frames: range | None = None, max_visits: int | None = None) -> Iterator[Item]:
        reader, arrival = wire.Reader(), 0.0
        for frame, index, counts in self.array.blocks(frames, max_visits):
            done = frame * self.settings.visits + index + len(counts)
            self.progress = done / (self.array.shape[0] * self.settings.visits)
            arrival = done * (self.settings.dwell_s or 0.0)
            encoded = wire.encode_block(self.settings, counts, frame=frame, index=index)
            yield Item(reader.read(encoded), arrival)
        yield _end(self.settings.scan, arrival)


Source = RecordingSource | ArraySource


def _end(scan: str, arrival: float) -> Item:
    return Item(wire.Reader().read(wire.encode_end(scan)), arrival)


@contextmanager
def open_source(paths: Sequence[Path], options: ArrayOptions) -> Iterator[Source]:
    """Open an array file, a recording, or all parts of a rolled-over recording."""
    if not paths[0].exists():
        raise UserError(f"{paths[0]} does not exist. Check its name and folder.")
    if paths[0].is_dir():
        example = paths[0] / "*.mcap"
        raise UserError(f"{paths[0]} is a folder. Name the files in it, as in {example}.")
    if is_recording(paths[0]):
        yield RecordingSource(Recording(*paths))
    else:
        with open_counts(paths[0], variable=options.variable, axes=options.axes) as array:
            yield ArraySource(array, options)
