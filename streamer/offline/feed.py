"""The messages that `ingest` sends: captures from files, a folder or a pipe, cut as one scan."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import IO

from streamer import wire
from streamer.common import clock
from streamer.errors import UserError
from streamer.offline.captures.cutting import Cutter
from streamer.offline.captures.folder import Folder
from streamer.offline.captures.formats.raw import left_over, sample_type
from streamer.offline.captures.notes import Notes
from streamer.offline.captures.opening import open_capture
from streamer.offline.captures.pipe import PipeBuffer
from streamer.offline.captures.raster import check_flags
from streamer.offline.captures.source import check_is_raster, is_capture
from streamer.offline.captures.wiring import wiring_of
from streamer.offline.player import with_detector
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.offline.readers.items import ArrayOptions, Item, end_of, settings_of
from streamer.offline.sources import open_source
from streamer.recording.reader import is_recording

Items = Generator[Item, None, None]

_POLL_S = 0.1


class Feed:
    """Turns files, a folder or a pipe into messages. One bad file does not stop the others.

    `fail` is called with each such file and its error, which may also be a bug of ours, and
    `failures` counts them. `warn` is called when a kind of warning first occurs, and again with its
    final count at the end. `report` is called with a line on each file that has been sent.
    """

    def __init__(
        self,
        options: ArrayOptions,
        stop: threading.Event,
        warn: Callable[[str], None],
        fail: Callable[[Path, Exception], None],
        report: Callable[[str], None],
    ) -> None:
        self.failures = 0
        self._options, self._capture = options, options.capture or CaptureOptions()
        self._stop, self._warn, self._fail, self._report = stop, warn, fail, report
        self._told: set[str] = set()
        self._notes = Notes(self._tell)
        self._visits, self._arrival = 0, 0.0

    def files(self, paths: Sequence[Path]) -> Items:
        """Files that are already cut are scans of their own, and go first."""
        uncut = []
        for path in paths:
            try:
                if not is_recording(path) and is_capture(path, self._capture):
                    uncut.append(path)
                    continue
                with open_source([path], self._options) as source:
                    yield from with_detector(source.items(), source.manifest.detector, self._warn)
                    for warning in source.warnings:
                        self._warn(warning)
                self._report(f"Sent {path}")
            except Exception as error:
                self._failed(path, error)
        if uncut:
            cutter = self._cutter(uncut[0])
            for path in uncut:
                try:
                    yield from self._file(cutter, path)
                except Exception as error:
                    self._failed(path, error)
            yield from self._end(cutter)

    def folder(self, path: Path, settle_s: float, idle_s: float) -> Items:
        cutter = self._cutter(path.resolve())
        folder = Folder(path, self._capture.raw is not None, settle_s, self._skipped)
        active = clock.now()
        while not self._stop.is_set() and clock.now() - active < idle_s:
            ready, before = folder.ready(clock.now()), self._visits
            if ready is None:
                self._stop.wait(_POLL_S)
            else:
                try:
                    yield from self._file(cutter, ready, growing=True)
                    folder.sent(ready)
                except Exception as error:
                    # It may only be unfinished.
                    if self._visits == before and isinstance(error, UserError | OSError):
                        folder.failed(ready, f"{ready.name}: {error}")
                    else:
                        folder.sent(ready)
                        self._failed(ready, error)
            if ready or folder.pending:
                active = clock.now()
        yield from self._end(cutter)

    def pipe(self, stream: IO[bytes]) -> Items:
        options, where = self._capture, "standard input"
        if options.raw is None or options.sample_rate_hz is None:
            raise UserError(
                "a pipe carries headerless samples. Describe them, as in --raw i2 --channels 2 "
                "--sample-rate 100e6."
            )
        dtype, count = sample_type(options.raw), options.raw_channels or 1
        wiring = wiring_of([str(number) for number in range(count)], options, where)
        cutter = self._cutter(Path("pipe"))
        raster = cutter.raster(options.sample_rate_hz)
        with closing(PipeBuffer(stream, dtype, count, self._stop)) as buffer:
            try:
                yield from self._items(cutter.record(buffer, wiring, raster))
            except UserError as error:
                if not self._stop.is_set():
                    self._failed(Path(where), error)
            if buffer.surplus:
                self._notes.add(left_over(buffer.surplus, count, dtype))
        self._report(f"Sent {self._visits:,} visits from {where}")
        yield from self._end(cutter)

    def _cutter(self, path: Path) -> Cutter:
        check_is_raster(self._options)
        check_flags(self._capture, self._options.dwell_s)
        return Cutter(settings_of(path, self._options), self._capture, self._notes)

    def _file(self, cutter: Cutter, path: Path, growing: bool = False) -> Iterator[Item]:
        visits, first = self._visits, cutter.frames
        with open_capture(path, self._capture) as capture:
            if growing and (gaps := capture.gaps()).cut:
                raise UserError(
                    f"{path} cannot be read: {gaps.causes[0]}. If it stays so, send it by itself"
                )
            yield from self._items(cutter.capture(capture))
        frames = f"frame {first}" + f" to {cutter.frames - 1}" * (cutter.frames > first + 1)
        self._report(f"Sent {self._visits - visits:,} visits of {path} as {frames}")

    def _items(self, blocks: Iterator[wire.Block]) -> Iterator[Item]:
        for block in blocks:
            self._visits, self._arrival = self._visits + block.visits, block.time_s or 0.0
            yield Item(block, self._arrival)

    def _end(self, cutter: Cutter) -> Iterator[Item]:
        for line in self._notes.lines():
            self._tell(line)
        yield end_of(cutter.settings.scan, self._arrival)

    def _tell(self, line: str) -> None:
        if line not in self._told:
            self._told.add(line)
            self._warn(line)

    def _failed(self, path: Path, error: Exception) -> None:
        self.failures += 1
        self._fail(path, error)

    def _skipped(self, why: str) -> None:
        self.failures += 1
        self._warn(why)
