"""Headerless samples, with the channels interleaved."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from streamer.errors import UserError
from streamer.offline.captures.capture import Capture
from streamer.offline.captures.formats.arrays import columns
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.offline.readers.formats.raw import raw_array


def sample_type(text: str) -> np.dtype[Any]:
    """The type that --raw names. It is little-endian unless it begins with ">"."""
    try:
        dtype = np.dtype(text)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    # A bare "int" or "float" has one size in C and another in numpy.
    if dtype.kind not in "iuf" or not text[-1].isdecimal():
        raise UserError(
            f"--raw {text!r} is not a type of sample. Give one of i1, u1, i2, u2, i4, f4 and f8, "
            "or a name such as int16. For big-endian samples, as LabVIEW writes them, give '>i2'."
        )
    return dtype if text.startswith(">") else dtype.newbyteorder("<")


def open_raw(path: Path, options: CaptureOptions, stack: ExitStack) -> Capture:
    assert options.raw is not None
    dtype, count = sample_type(options.raw), options.raw_channels or 1
    file = stack.enter_context(path.open("rb"))
    samples, surplus = divmod(path.stat().st_size, count * dtype.itemsize)
    stored = raw_array(path.stem, (samples, count), dtype, lambda: file, 0)
    warnings = [left_over(surplus, count, dtype)] * bool(surplus)
    return Capture(path, "raw", columns(stored, 0), [samples], None, warnings)


def left_over(surplus: int, channels: int, dtype: np.dtype[Any]) -> str:
    return (
        f"the last {surplus} byte(s) are not a whole sample of {channels} channel(s) of "
        f"{dtype.name}. Check --raw and --channels, unless the capture was cut short"
    )
