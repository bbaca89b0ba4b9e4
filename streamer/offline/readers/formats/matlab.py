"""MATLAB's files up to v7, through SciPy. Those of v7.3 are HDF5."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from typing import IO, Any

import numpy as np
from scipy.io import matlab

from streamer.offline.readers.refusals import Malformed
from streamer.offline.readers.stored import Stored

# From "MAT-File Format": the header's bytes, the types of elements, and the classes of arrays.
_HEADER, _MATRIX, _COMPRESSED = 128, 14, 15
_PLAIN = {*range(1, 8), 9, 12, 13, 16, 17, 18}
_OF_NUMBERS, _SPARSE, _COMPLEX = range(4, 16), 5, 0x800
_STEP = 2**16  # bytes, which inflate to a thousand times as many at most


def matlab_arrays(file: IO[bytes]) -> Iterator[Stored]:
    # SciPy gives all strings, tables and dates one name, and warns if it loads two of them at once.
    level_5 = matlab.matfile_version(file)[0] == 1
    parts = matlab.varmats_from_mat(file) if level_5 else [("", file)]
    while parts:
        part = parts.pop(0)[1]
        if level_5 and isinstance(part, BytesIO):
            with part.getbuffer() as data:
                _check_elements(data[_HEADER:], "<" if data[_HEADER - 2] == ord("I") else ">")
        for name, value in matlab.loadmat(part).items():
            if not name.startswith("__"):
                yield from _walk(name, value)


def _check_elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    """Return each element's type and bytes. SciPy trusts the types, and crashes on a wrong one."""
    found, at = [], 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # up to four bytes fit into the tag
            kind, body, size = kind & 0xFFFF, data[at + 4 : at + 8], 0
        else:
            body = data[at + 8 : at + 8 + size]
        if kind == _MATRIX:
            _check_matrix(_check_elements(body, order), order, whole=len(body) == size)
        elif kind == _COMPRESSED:
            _check_sum(body)
        elif kind not in _PLAIN:
            raise Malformed(f"an element has the unknown type {kind}")
        found.append((kind, body))
        at += 8 + size + -size % 8
    return found


def _check_matrix(elements: list[tuple[int, memoryview]], order: str, *, whole: bool) -> None:
    """Flags, shape and name come first, and then the values, which SciPy does not count."""
    if not elements or len(elements[0][1]) < 4:
        return
    (flags,) = struct.unpack_from(order + "I", elements[0][1])
    if (matlab_class := flags & 0xFF) in _OF_NUMBERS:
        needed = 4 + 2 * (matlab_class == _SPARSE) + bool(flags & _COMPLEX)
        if (whole and len(elements) < needed) or any(kind not in _PLAIN for kind, _ in elements):
            raise Malformed("an array does not hold the values that its header promises")


def _check_sum(compressed: memoryview) -> None:
    inflater = zlib.decompressobj()
    try:
        for first in range(0, len(compressed), _STEP):
            inflater.decompress(compressed[first : first + _STEP])
    except zlib.error as error:
        raise Malformed(f"a compressed variable is damaged ({error})") from None


def _walk(name: str, value: Any) -> Iterator[Stored]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names or value.dtype.hasobject:  # a struct or a cell array
        for number, item in enumerate(value.ravel(order="F"), 1):
            label = name if value.size == 1 else f"{name}({number})"
            for key in value.dtype.names or ():
                yield from _walk(f"{label}.{key}", item[key])
            if not value.dtype.names:
                yield from _walk(f"{name}{{{number}}}", item)
    else:
        yield Stored(name, value.shape, value.dtype, value.__getitem__)
