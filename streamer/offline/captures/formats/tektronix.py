"""Tektronix's .wfm files. RigolWFM reads the header; the samples are read as they are needed."""

from __future__ import annotations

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

MARKS = (b"\x0f\x0f:WFM#", b"\xf0\xf0:WFM#")
# RigolWFM names the last two codes wrongly, so the numbers are used.
_TYPES = {0: "i2", 1: "i4", 2: "u4", 3: "u8", 4: "f4", 5: "f8", 6: "u1", 7: "i1"}
_VECTOR, _SAMPLES = 2, 0  # the format's codes for a waveform, and for one value at each time
_NOTES_BYTES = 2**16  # the notes at a file's end are far shorter


def open_tektronix(path: Path, options: CaptureOptions, stack: ExitStack) -> Capture:
    file = stack.enter_context(path.open("rb"))
    start = file.read(10)
    version = "001" if start.endswith(b"001") else "002"  # which reads 003 as well
    order = "le" if start.startswith(MARKS[0]) else "be"
    parsers = library(f"RigolWFM.tektronix_wfm_{version}_{order}_wfm", path)
    file.seek(0)
    parsed = getattr(parsers, f"TektronixWfm{version}{order.title()}Wfm").from_io(file)
    header = parsed.wfm_header
    volts, time = header.exp_dim1, header.imp_dim1
    file.seek(max(path.stat().st_size - _NOTES_BYTES, 0))
    quadrature = b"IQ_" in file.read().partition(b"tekmeta!")[2]
    if header.data_type != _VECTOR or volts.storage_type != _SAMPLES or quadrature:
        raise UserError(not_sampled(path, "logic lines, an envelope, a histogram or I/Q pairs"))

    if int(volts.format) not in _TYPES:
        raise Malformed("its samples are of an unknown type")
    dtype = np.dtype(("<" if order == "le" else ">") + _TYPES[int(volts.format)])
    curves = [header.curve]
    if parsed.static_file_info.n_fast_frames_minus_1:
        if not hasattr(parsed, "frame_curve_objects"):
            raise UserError(
                f"{path} claims several FastFrame records in the oldest .wfm format, which cannot "
                "be read. Save it as CSV, or one record to a file."
            )
        curves += parsed.frame_curve_objects
        if getattr(header, "summary_frame_type", 0):
            del curves[-1]  # the average or envelope of the others
    first = parsed.static_file_info.byte_offset_to_curve_buffer
    stride = header.curve.end_of_curve_buffer_offset
    offsets = [first + i * stride + curve.data_start_offset for i, curve in enumerate(curves)]
    lengths = [curve.num_valid_samples for curve in curves]
    channel, lengths = stretches("CH1", file, dtype, offsets, lengths)
    channel = in_volts(channel, volts.dim_scale, volts.dim_offset)
    return Capture(path, "Tektronix", [channel], lengths, rate_from(time.dim_scale))
