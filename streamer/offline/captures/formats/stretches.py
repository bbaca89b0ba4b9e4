"""A channel whose records lie here and there in a file, as numbers that scale to volts."""

from __future__ import annotations

import bisect
import itertools
import os
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from streamer.offline.captures.capture import Read


def stretches(
    file: IO[bytes], dtype: np.dtype[Any], offsets: Sequence[int], lengths: Sequence[int]
) -> Read:
    """Read records of `lengths` samples that begin at the bytes `offsets`."""
    end = max(at + length * dtype.itemsize for at, length in zip(offsets, lengths, strict=True))
    if (missing := end - file.seek(0, os.SEEK_END)) > 0:
        raise EOFError(f"the last {missing:,} bytes of its samples are missing")
    firsts = [0, *itertools.accumulate(lengths)]

    def read(start: int, stop: int) -> NDArray[Any]:
        record = bisect.bisect_right(firsts, start) - 1
        file.seek(offsets[record] + (start - firsts[record]) * dtype.itemsize)
        return np.fromfile(file, dtype, stop - start)

    return read


def in_volts(read: Read, gain: float, offset: float) -> Read:
    return lambda start, stop: (read(start, stop) * np.float64(gain) + offset).astype(np.float32)


def text_of(field: bytes) -> str:
    """The text in a header's field of fixed size."""
    return field.partition(b"\0")[0].decode("latin-1").strip()


def not_sampled(path: object, what: str) -> str:
    return (
        f"{path} holds {what}, not consecutive samples. Set the oscilloscope to normal, "
        "real-time sampling and save the channel itself."
    )
