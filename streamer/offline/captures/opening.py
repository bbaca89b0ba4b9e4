"""Opening a capture in whichever format it has."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from streamer.errors import UserError
from streamer.offline.captures.capture import Capture, Channel
from streamer.offline.captures.companions import channel_in_name, companions
from streamer.offline.captures.formats import keysight, lecroy, matlab4, rigol, tdms, tektronix
from streamer.offline.captures.formats.arrays import open_arrays
from streamer.offline.captures.formats.raw import open_raw
from streamer.offline.captures.formats.text import open_csv
from streamer.offline.captures.formats.text_layout import is_text
from streamer.offline.captures.padding import drop_padding
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.offline.readers.containers import check_is_file, stored_arrays
from streamer.offline.readers.refusals import CUT_SHORT, UnknownFormat, blamed_on

Opener = Callable[[Path, CaptureOptions, ExitStack], Capture]


@contextmanager
def open_capture(path: Path, options: CaptureOptions | None = None) -> Iterator[Capture]:
    """The capture in a file, or a UserError that names cause and cure."""
    options = options or CaptureOptions()
    check_is_file(path, "Name a file in it.")
    if options.raw is None and options.raw_channels is not None:
        raise UserError("--channels describes headerless samples: add --raw, as in --raw i2")
    with ExitStack() as stack:
        capture = _open(path, options, stack)
        if options.raw is None and len(capture.channels) == 1 and channel_in_name(path):
            capture = _with_companions(capture, options, stack)
        if (gaps := capture.gaps()).cut and options.size is None:
            raise UserError(
                f"{path} cannot be read: {gaps.causes[0]}. {CUT_SHORT} Given --size and --dwell, "
                "`estimate` and `ingest` read it as far as it goes."
            )
        drop_padding(capture)
        if (given := options.sample_rate_hz) is not None:
            stated, capture.sample_rate_hz = capture.sample_rate_hz, given
            if stated is not None and not math.isclose(stated, given, rel_tol=1e-4):
                capture.warnings.append(
                    f"--sample-rate {given:g} is used, but the file states {stated:g} Hz"
                )
        yield capture


def instrument_format(path: Path) -> Opener | None:
    """What opens a file that only an oscilloscope or a digitiser writes."""
    with path.open("rb") as file:
        start = file.read(512)
    if start.startswith(keysight.MARKS):
        return keysight.open_keysight
    if start.startswith(tektronix.MARKS):
        return tektronix.open_tektronix
    if start.startswith(tdms.MARK):
        return tdms.open_tdms
    if lecroy.MARK in start[:64]:
        return lecroy.open_lecroy
    if start and path.suffix.lower() in rigol.SUFFIXES:
        return rigol.open_rigol
    if matlab4.is_level_4(path, start):
        return matlab4.open_matlab4
    return open_csv if is_text(start) else None


def _open(path: Path, options: CaptureOptions, stack: ExitStack) -> Capture:
    with blamed_on(path):
        if options.raw is not None:
            return open_raw(path, options, stack)
        if opener := instrument_format(path):
            return opener(path, options, stack)
        try:
            arrays = stored_arrays(path, stack)
        except UnknownFormat:
            raise UserError(
                f"{path} is {'in no format' if path.stat().st_size else 'empty, and no capture'} "
                "that beamtrack reads. If it is headerless samples, describe them, as in --raw i2 "
                "--channels 2 --sample-rate 100e6."
            ) from None
        return open_arrays(path, arrays, options)


def _with_companions(own: Capture, options: CaptureOptions, stack: ExitStack) -> Capture:
    """The named file's channel comes first, and is the one meant where none is chosen."""
    parts, warnings = [own], own.warnings
    for path in companions(own.path):
        other = _open(path, options, stack)
        shorter = min(own, other, key=lambda part: part.samples)
        alike = other.segments == own.segments or (shorter.gaps().cut and _begin_alike(own, other))
        if alike and other.sample_rate_hz == own.sample_rate_hz:
            parts.append(other)
            warnings += other.warnings
        else:
            warnings.append(f"{path.name} is not read, as it has another length or sample rate")
    channels = [Channel(channel_in_name(p.path) or "", partial(p.read, 0), p.gaps) for p in parts]
    lengths = [len(segment) for segment in min(parts, key=lambda part: part.samples).segments]
    joined = Capture(own.path, own.format, channels, lengths, own.sample_rate_hz, warnings)
    joined.default_channel = 0
    return joined


def _begin_alike(one: Capture, other: Capture) -> bool:
    shorter, longer = sorted((one, other), key=lambda capture: capture.samples)
    pairs = zip(shorter.segments, longer.segments, strict=False)
    return all(a.start == b.start and a.stop <= b.stop for a, b in pairs)
