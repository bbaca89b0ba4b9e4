"""LeCroy's .trc files. RigolWFM reads the header; the samples are read as they are needed."""

from __future__ import annotations

import io
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from streamer.errors import UserError
from streamer.offline.captures.capture import Capture
from streamer.offline.captures.formats.library import library
from streamer.offline.captures.formats.stretches import in_volts, not_sampled, stretches
from streamer.offline.captures.formats.timing import rate_from
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.offline.readers.refusals import Malformed

MARK = b"WAVEDESC"
_SHORTEST_HEADER = 320
_SAMPLED = (0, 7)  # the record types of a single sweep and of a sequence


def open_lecroy(path: Path, options: CaptureOptions, stack: ExitStack) -> Capture:
    file = stack.enter_context(path.open("rb"))
    head = file.read(4096)
    at = head.index(MARK)  # after the length that a transfer puts in front
    head = head[at:]
    if len(head) < _SHORTEST_HEADER:
        raise EOFError("it ends within its header")
    version = "1_0" if head[16:26] == b"LECROY_1_0" else "2_3"
    order = "le" if head[34] else "be"
    parsers = library(f"RigolWFM.lecroy_{version}_{order}_trc", path)
    parser = getattr(parsers, f"Lecroy{version[0]}{version[2]}{order.title()}Trc")
    header = parser.from_io(io.BytesIO(head)).wavedesc
    if header.record_type not in _SAMPLED:
        kind = getattr(header.record_type, "name", "another").replace("_", " ")
        raise UserError(not_sampled(path, f"a record of the type {kind!r}"))

    at += header.wave_descriptor + header.user_text_len + header.trigtime_array_len
    at += getattr(header, "ris_time_array_len", 0)
    dtype = np.dtype(("<" if order == "le" else ">") + ("i2" if header.is_16bit else "i1"))
    records = max(header.subarray_count, 1)
    length, rest = divmod(header.wave_array_count, records)
    if rest or length < 1:
        raise Malformed(f"its samples do not divide into {records} segments")
    old = version == "1_0"
    offset = header.acq_vert_offset if old else header.vertical_offset
    number = int(header.wave_source) + (not old)
    channel, held = stretches(f"CH{number}", file, dtype, [at], [header.wave_array_count])
    channel = in_volts(channel, header.vertical_gain, -offset)
    lengths = [min(length, sum(held) - first) for first in range(0, sum(held), length)]
    rate = rate_from(header.horiz_interval)
    if rate is not None:
        rate /= max(getattr(header, "sparsing_factor", 1), 1)
    return Capture(path, "LeCroy", [channel], lengths, rate)
