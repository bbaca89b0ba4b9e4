"""MATLAB's level 4, which PicoScope writes. SciPy would load it whole, so it is walked here."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from streamer.offline.captures.capture import Capture
from streamer.offline.captures.formats.arrays import open_arrays
from streamer.offline.captures.formats.stretches import text_of
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.offline.readers.formats.raw import raw_array
from streamer.offline.readers.refusals import Malformed
from streamer.offline.readers.stored import Stored

_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_HEADER_BYTES = 20


def is_level_4(path: Path, start: bytes) -> bool:
    """The later levels begin with text, and this one with a small number."""
    return path.suffix.lower() == ".mat" and 0 in start[:4]


def open_matlab4(path: Path, options: CaptureOptions, stack: ExitStack) -> Capture:
    file = stack.enter_context(path.open("rb"))
    return open_arrays(path, list(_matrices(file, path.stat().st_size)), options, "MATLAB")


def _matrices(file: IO[bytes], size: int) -> Iterator[Stored]:
    at = 0
    while at < size:
        file.seek(at)
        header = file.read(_HEADER_BYTES)
        if len(header) < _HEADER_BYTES:
            raise EOFError("it ends within the header of an array")
        order = "<" if header[2:4] == b"\0\0" else ">"
        kind, rows, columns, imaginary, name_bytes = struct.unpack(f"{order}5I", header)
        if kind // 10 % 10 >= len(_TYPES):
            raise Malformed("an array has an unknown type")
        dtype = np.dtype(order + _TYPES[kind // 10 % 10])
        name = text_of(file.read(min(name_bytes, size)))
        first = at + _HEADER_BYTES + name_bytes
        at = first + rows * columns * dtype.itemsize * (2 if imaginary else 1)
        if at > size:
            raise EOFError(f"the last {at - size:,} bytes of {name!r} are missing")
        if kind % 10 == 0 and not imaginary:  # neither text nor a sparse matrix
            yield raw_array(name, (columns, rows), dtype, lambda: file, first).reversed()
