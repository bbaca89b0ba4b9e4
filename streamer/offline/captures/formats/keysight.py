"""The .bin files of Keysight, whose layout Rigol's newer oscilloscopes share.

RigolWFM would load all samples and refuses segmented memory, so the three headers are read here.
"""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from streamer.errors import UserError
from streamer.offline.captures.capture import Capture, Channel
from streamer.offline.captures.formats.stretches import not_sampled, stretches, text_of
from streamer.offline.captures.formats.timing import rate_from
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.offline.readers.refusals import Malformed

MARKS = (b"AG01", b"AG03", b"AG10", b"RG01", b"RG03")
# Header size, kind, buffers, points, seconds per point and label, with the other fields skipped.
_WAVEFORM = "<4I16xd72x16s"
_PEAK_DETECT, _LOGIC = 2, 6  # kinds of waveform
_FLOATS = (1, 2, 3)  # kinds of buffer


class _Record(NamedTuple):
    label: str
    analogue: bool
    offset: int
    points: int
    interval_s: float


def open_keysight(path: Path, options: CaptureOptions, stack: ExitStack) -> Capture:
    file = stack.enter_context(path.open("rb"))
    mark = file.read(4)
    by_label: dict[str, list[_Record]] = defaultdict(list)
    logic: dict[str, None] = {}
    for number, record in enumerate(_records(path, file, wide=mark.endswith(b"03"))):
        if record.analogue:
            by_label[record.label or f"CH{number + 1}"].append(record)
        else:
            logic[repr(record.label)] = None
    warnings = [f"the logic lines {', '.join(logic)} are not read"] * bool(logic)
    channels: list[Channel] = []
    lengths: list[int] = []
    held: list[int] = []
    interval_s = 0.0
    for label, records in by_label.items():
        points = [record.points for record in records]
        if channels and (points, records[0].interval_s) != (lengths, interval_s):
            warnings.append(f"{label!r} is not read, as it has another length or sample rate")
            continue
        lengths, interval_s = points, records[0].interval_s
        offsets = [record.offset for record in records]
        name = f"CH{label}" if label.isdecimal() else label
        channel, there = stretches(name, file, np.dtype("<f4"), offsets, lengths)
        held = min(held, there, key=sum) if channels else there
        channels.append(channel)
    vendor = "Keysight" if mark.startswith(b"AG") else "Rigol"
    return Capture(path, vendor, channels, held, rate_from(interval_s), warnings)


def _records(path: Path, file: IO[bytes], wide: bool) -> Iterator[_Record]:
    size = "Q" if wide else "I"
    _, waveforms = _unpack(file, f"<{size}I")
    at = file.tell()
    for _ in range(waveforms):
        file.seek(at)
        header_size, kind, buffers, points, interval_s, label = _unpack(file, _WAVEFORM)
        if header_size < struct.calcsize(_WAVEFORM):
            raise Malformed("a waveform's header is too short")
        if kind == _PEAK_DETECT and buffers > 1:
            raise UserError(not_sampled(path, "the extremes of peak detection"))
        at += header_size
        for _ in range(buffers):
            file.seek(at)
            header_size, content, point_size, buffer_size = _unpack(file, f"<IHH{size}")
            name = text_of(label)
            logic = kind == _LOGIC or name.upper().startswith("LA")
            analogue = content in _FLOATS and point_size == 4 and not logic
            if not header_size or (analogue and buffer_size != 4 * points):
                raise Malformed("its headers disagree about the number of samples")
            yield _Record(name, analogue, at + header_size, points, interval_s)
            at += header_size + buffer_size


def _unpack(file: IO[bytes], layout: str) -> tuple[Any, ...]:
    data = file.read(struct.calcsize(layout))
    if len(data) < struct.calcsize(layout):
        raise EOFError("it ends before its last waveform")
    return struct.unpack(layout, data)
