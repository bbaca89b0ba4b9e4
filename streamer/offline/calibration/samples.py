"""The detector's samples from any file that holds them, as many as a calibration can use."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.geometry import Geometry
from estimators.pulses.calibration.records import MOST_SAMPLES
from estimators.pulses.stretches import Gatherer
from streamer import wire
from streamer.errors import UserError
from streamer.offline.captures import Capture, CaptureOptions, open_capture
from streamer.offline.captures.source import is_capture
from streamer.offline.captures.survey import survey
from streamer.offline.readers.arrays import open_counts
from streamer.offline.readers.items import ArrayOptions
from streamer.offline.sources import open_source
from streamer.recording.reader import is_recording

# A capture is read in pieces of this many samples, so that no reader converts much at a time.
_PIECE = 2**22
# A record costs as much memory as this many samples, however short it is.
_LEAST_COST = 64


class Samples(NamedTuple):
    """Stretches of consecutive samples. `channel` is a name, or None if there was no choice."""

    records: list[NDArray[Any]]
    sample_rate_hz: float
    channel: str | None
    warnings: list[str]


def read_samples(path: Path, options: ArrayOptions) -> Samples:
    """Read a capture, an array that is cut into visits, or a recording of waveforms."""
    flags = options.capture or CaptureOptions()
    if not path.is_file() or (not is_recording(path) and is_capture(path, flags)):
        return _from_capture(path, flags)
    if is_recording(path) or options.dwell_s or options.axes:
        return _from_visits(path, options)
    # Three axes are either triggered records or visits, and only the former have few channels.
    if _opens_as_capture(path, flags) or _samples_per_visit(path, options) is None:
        return _from_capture(path, flags)
    return _from_visits(path, options)


def wrong_channel(path: Path, flags: CaptureOptions, channel: str) -> str | None:
    """Say so if the channel holds a scan signal."""
    with open_capture(path, flags) as capture:
        found = survey(capture, CaptureOptions())
    kind = found["signals"][found["channels"].index(channel)]["kind"]
    if kind in ("detector", "noise", "constant"):
        return None
    likely = found["suggested"]["channel"]
    cure = (
        "choose another" if likely is None else f"try --channel {found['channels'].index(likely)}"
    )
    return f"channel {channel} looks like a {kind}, not like a detector; {cure}"


def _opens_as_capture(path: Path, flags: CaptureOptions) -> bool:
    try:
        with open_capture(path, flags):
            return True
    except UserError:
        return False


def _samples_per_visit(path: Path, options: ArrayOptions) -> int | None:
    try:
        with open_counts(
            path, variable=options.variable, axes=options.axes, waveform=True
        ) as array:
            return array.shape[3]
    except UserError:
        return None


def _from_capture(path: Path, flags: CaptureOptions) -> Samples:
    with open_capture(path, flags) as capture:
        channel, rate = capture.index(flags.channel), capture.rate()
        records = _enough(_pieces(capture, channel))
        name = capture.channels[channel] if len(capture.channels) > 1 else None
        return Samples(records, rate, name, capture.warnings)


def _pieces(capture: Capture, channel: int) -> Iterator[NDArray[Any]]:
    for segment in capture.segments:
        for start in segment[::_PIECE]:
            piece = capture.read(channel, start, min(start + _PIECE, segment.stop))
            # The estimators work in single precision too.
            with np.errstate(over="ignore"):
                piece = piece.astype(np.float32) if piece.dtype == np.float64 else piece
            yield piece


def _from_visits(path: Path, options: ArrayOptions) -> Samples:
    rate = options.capture and options.capture.sample_rate_hz
    if rate and not options.dwell_s and (n := _samples_per_visit(path, options)):
        options = replace(options, dwell_s=n / rate)
    with open_source([path], replace(options, waveform=True)) as source:
        blocks = (item.message for item in source.items() if isinstance(item.message, wire.Block))
        first = next(blocks, None)
        if first is None:
            raise UserError(f"{path} holds no samples.")
        settings = first.settings
        if settings.signal != "waveform" or not settings.dwell_s:
            raise UserError(f"{path} holds counts, which need no calibration, and no waveform.")
        records = _enough(_sweeps(first, blocks))
        return Samples(records, settings.n / settings.dwell_s, None, list(source.warnings))


def _sweeps(first: wire.Block, rest: Iterator[wire.Block]) -> Iterator[NDArray[Any]]:
    settings = first.settings
    gatherer = Gatherer(Geometry(settings.width, settings.height, settings.n))
    for block in itertools.chain([first], rest):
        if block.settings == settings:
            for stretch in gatherer.add(block.counts, block.frame, block.index, 0.0, 0, 0.0):
                yield np.concatenate(stretch.parts)
    yield from (np.concatenate(stretch.parts) for stretch in gatherer.flush())


def _enough(records: Iterable[NDArray[Any]]) -> list[NDArray[Any]]:
    kept, cost = [], 0
    for record in records:
        kept.append(record)
        cost += max(len(record), _LEAST_COST)
        if cost >= MOST_SAMPLES:
            break
    return kept
