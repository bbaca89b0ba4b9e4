"""Captures as a source of wire messages, beside recordings and arrays of visits."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from streamer.errors import UserError
from streamer.offline.captures.capture import Capture
from streamer.offline.captures.cutting import Cutter
from streamer.offline.captures.formats.arrays import is_uncut
from streamer.offline.captures.notes import Notes
from streamer.offline.captures.opening import instrument_format
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.offline.readers.containers import is_picture, stored_arrays
from streamer.offline.readers.items import ArrayOptions, Item, end_of, settings_of
from streamer.offline.readers.refusals import UnknownFormat
from streamer.offline.readers.stored import is_numeric, named
from streamer.recording import Manifest


def is_capture(path: Path, options: CaptureOptions) -> bool:
    """Whether a file is to be read as uncut samples, rather than as an array of visits."""
    if options.chooses_channels or instrument_format(path):
        return True
    if is_picture(path):
        return False
    with ExitStack() as stack:
        try:
            arrays = [stored for stored in stored_arrays(path, stack) if is_numeric(stored)]
        except UnknownFormat:
            return options.given
    arrays = named(arrays, lambda name: name == (options.variable or "").strip("/")) or arrays
    return not any(len(stored.shape) > 2 for stored in arrays) and any(map(is_uncut, arrays))


def check_is_raster(options: ArrayOptions) -> None:
    if options.order not in (None, "raster") or options.line_repeats not in (None, 1):
        raise UserError(
            "--order and --line-repeats describe an array that is already cut. A capture can be "
            "cut only as a raster with one sweep for each row."
        )


class CaptureSource:
    """A capture as the scan of waveforms that it holds."""

    def __init__(self, capture: Capture, options: ArrayOptions) -> None:
        self.capture, self.manifest, self._notes = capture, Manifest(), Notes()
        capture_options = options.capture or CaptureOptions()
        self.has_frame_signal = capture_options.frame_sync is not None
        self._cutter = Cutter(settings_of(capture.path, options), capture_options, self._notes)

    @property
    def progress(self) -> float:
        return self._cutter.progress

    @property
    def warnings(self) -> list[str]:
        """Complete once all items have been read."""
        return self._notes.lines()

    def items(self, frames: range | None = None) -> Iterator[Item]:
        arrival = 0.0
        for block in self._cutter.capture(self.capture):
            arrival = block.time_s or 0.0
            if frames is None or block.frame in frames:
                yield Item(block, arrival)
        yield end_of(self._cutter.settings.scan, arrival)
