"""Recordings, array files and captures as one thing: a scan's checked wire messages."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from streamer import wire
from streamer.errors import UserError
from streamer.offline.captures import CaptureOptions, open_capture
from streamer.offline.captures.source import CaptureSource, check_is_raster, is_capture
from streamer.offline.readers.arrays import CountsArray, open_counts
from streamer.offline.readers.containers import TIFFS, check_is_file, start_of
from streamer.offline.readers.items import ArrayOptions, Item, end_of, settings_of
from streamer.recording import Manifest, Recording
from streamer.recording.reader import is_recording

NO_END = "the sender's end was not recorded, or it is in a later part"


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
        return self.damage + self.remarks

    @property
    def remarks(self) -> list[str]:
        return [f"when this was recorded, {remark}" for remark in self.recording.remarks]

    @property
    def damage(self) -> list[str]:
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
                    yield end_of(message.settings.scan, entry.arrival_ns / 1e9)
                    return
                if frames is not None and message.frame < frames.start:
                    continue
                if truth is not None and not len(truth.eta) == len(truth.lam) == message.visits:
                    truth = None
            yield Item(message, entry.arrival_ns / 1e9, truth)


class ArraySource:
    """An array as the scan that would have sent it."""

    def __init__(self, array: CountsArray, options: ArrayOptions) -> None:
        self.array = array
        self.manifest = Manifest()
        self.progress = 0.0
        _, sweeps, width, n = array.shape
        repeats = options.line_repeats or 1
        height, rest = divmod(sweeps, repeats)
        if rest or width * repeats > wire.MAX_ROW_VISITS:
            raise UserError(
                f"{array.path} has {sweeps:,} sweeps of {width:,} visits in a frame, which make no "
                f"rows of --line-repeats {repeats}. Its h axis must hold every sweep, and a row "
                f"at most {wire.MAX_ROW_VISITS:,} visits."
            )
        if height > wire.MAX_SIDE:
            raise array.too_large()
        self.settings = replace(
            settings_of(array.path, options),
            width=width,
            height=height,
            n=n,
            pixel_size_m=options.pixel_size_m or _own_pixel_size(array, options),
            order="raster" if options.order in (None, "raster") else "serpentine",
            line_repeats=repeats,
            flyback_s=options.flyback_s or 0.0,
            signal="waveform" if options.waveform else "counts",
        )
        if options.waveform and options.dwell_s is None:
            raise UserError(
                f"{array.path} is read as a waveform of {n:,} samples for each pixel, which needs "
                "the dwell for its sample rate. Give --dwell SECONDS."
            )
        if options.flyback_s is not None and options.dwell_s is None:
            raise UserError("--flyback-s tells nothing without the dwell. Give --dwell SECONDS.")
        # In a header a flyback of 0 means "not stated", so a true 0 is shown by time stamps.
        self._clocked = options.flyback_s == 0
        self._check(options.capture or CaptureOptions())

    @property
    def warnings(self) -> list[str]:
        """Complete once all items have been read."""
        return [f"{self.array.path.name}: {line}" for line in self.array.warnings]

    def _check(self, stated: CaptureOptions) -> None:
        """An array of visits has its size and its sample rate, so flags can only agree."""
        settings, path = self.settings, self.array.path
        if stated.size not in (None, (settings.width, settings.height)):
            raise UserError(
                f"{path} is already cut into {settings.width}x{settings.height} pixels. Leave out "
                "--size, or check --axes."
            )
        rate = settings.dwell_s and settings.n / settings.dwell_s
        if rate and not math.isclose(stated.sample_rate_hz or rate, rate, rel_tol=0.5 / settings.n):
            raise UserError(
                f"{path} has {settings.n:,} samples for each pixel, which with --dwell makes "
                f"{rate:g} Hz. Correct --dwell or --sample-rate, or check --axes."
            )

    def items(self, frames: range | None = None, max_visits: int | None = None) -> Iterator[Item]:
        reader, arrival = wire.Reader(), 0.0
        for frame, index, counts in self.array.blocks(frames, max_visits):
            done = frame * self.settings.visits + index + len(counts)
            self.progress = done / (self.array.shape[0] * self.settings.visits)
            arrival = done * (self.settings.dwell_s or 0.0)
            time_s = arrival * (1 - len(counts) / done) if self._clocked else None
            try:
                encoded = wire.encode_block(
                    self.settings, counts, frame=frame, index=index, time_s=time_s
                )
            except ValueError as error:  # samples that no type of the wire can hold
                raise UserError(f"{self.array.path}: {error}") from None
            yield Item(reader.read(encoded), arrival)
        # The frame count in `end` lets the pipeline count whole frames that are absent as missed.
        count = self.array.shape[0] if frames is None else min(frames.stop, self.array.shape[0])
        yield end_of(self.settings.scan, arrival, count if self.array.missed else None)


def _own_pixel_size(array: CountsArray, options: ArrayOptions) -> float | None:
    if options.tiff_pixel_size is None or not start_of(array.path).startswith(TIFFS):
        return None
    return options.tiff_pixel_size(array.path, int(array.name))


Source = RecordingSource | ArraySource | CaptureSource


@contextmanager
def open_source(paths: Sequence[Path], options: ArrayOptions) -> Iterator[Source]:
    """Open an array file, a capture, a recording, or all parts of a rolled-over recording."""
    check_is_file(paths[0], f"Name the files in it, as in {paths[0] / '*.mcap'}.")
    if is_recording(paths[0]):
        if options.capture is not None and options.capture.given:
            raise UserError(f"{paths[0]} is a recording, already cut. Leave out the capture flags.")
        if options.flyback_s is not None:
            raise UserError(
                f"{paths[0]} is a recording, with its own times. Leave out --flyback-s."
            )
        if options.order or options.line_repeats:
            raise UserError(
                f"{paths[0]} is a recording, which states its own scan pattern. Leave out --order "
                "and --line-repeats."
            )
        yield RecordingSource(Recording(*paths))
    elif options.capture is not None and is_capture(paths[0], options.capture):
        check_is_raster(options)
        if options.flyback_s is not None:
            raise UserError(f"{paths[0]} is a capture, with its own times. Leave out --flyback-s.")
        with open_capture(paths[0], options.capture) as capture:
            yield CaptureSource(capture, options)
    else:
        with open_counts(
            paths[0],
            variable=options.variable,
            axes=options.axes,
            waveform=options.waveform,
            flipped=options.order == "serpentine-aligned",
        ) as array:
            yield ArraySource(array, options)
