"""A channel whose records lie here and there in a file, as numbers that scale to volts."""

from __future__ import annotations

import bisect
import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from streamer.offline.captures.capture import Channel
from streamer.offline.readers.formats.raw import cut_short
from streamer.offline.readers.refusals import Malformed


def stretches(
    name: str, file: IO[bytes], dtype: np.dtype[Any], offsets: Sequence[int], lengths: Sequence[int]
) -> tuple[Channel, list[int]]:
    """Records of `lengths` samples that begin at the bytes `offsets`, and the lengths of those
    that the file holds.
    """
    if min(offsets) < 0 or min(lengths) < 0:
        raise Malformed("its header gives a negative size")
    size, held = file.seek(0, os.SEEK_END), []
    for at, length in zip(offsets, lengths, strict=True):
        held.append(min(max(size - at, 0) // dtype.itemsize, length))
        if held[-1] < length:
            break
    gaps = cut_short((sum(lengths) - sum(held)) * dtype.itemsize)
    firsts = [0, *itertools.accumulate(held)]

    def read(start: int, stop: int) -> NDArray[Any]:
        record = bisect.bisect_right(firsts, start) - 1
        file.seek(offsets[record] + (start - firsts[record]) * dtype.itemsize)
        return np.fromfile(file, dtype, stop - start)

    return Channel(name, read, lambda: gaps), [length for length in held if length]


def in_volts(channel: Channel, gain: Any, offset: Any) -> Channel:
    try:
        gain, offset = (float(np.asarray(value).item()) for value in (gain, offset))
    except (TypeError, ValueError):
        gain = math.nan
    if not (0 < abs(gain) < math.inf and math.isfinite(offset)):
        raise Malformed("its scale from numbers to volts is no number")

    def read(start: int, stop: int) -> NDArray[Any]:
        with np.errstate(over="ignore", invalid="ignore"):
            return (channel.read(start, stop) * np.float64(gain) + offset).astype(np.float32)

    return replace(channel, read=read)


def text_of(field: bytes) -> str:
    """The text in a header's field of fixed size."""
    return field.partition(b"\0")[0].decode("latin-1").strip()


def not_sampled(path: object, what: str) -> str:
    return (
        f"{path} holds {what}, not consecutive samples. Set the oscilloscope to normal, "
        "real-time sampling and save the channel itself."
    )
