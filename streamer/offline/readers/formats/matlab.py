"""MATLAB's files up to v7, through SciPy. Those of v7.3 are HDF5."""

from __future__ import annotations

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from scipy.io import matlab

from streamer.offline.readers.stored import Stored


def matlab_arrays(file: IO[bytes]) -> Iterator[Stored]:
    # SciPy gives all strings, tables and dates one name, and warns if it loads two of them at once.
    level_5 = matlab.matfile_version(file)[0] == 1
    parts = matlab.varmats_from_mat(file) if level_5 else [("", file)]
    while parts:
        for name, value in matlab.loadmat(parts.pop(0)[1]).items():
            if not name.startswith("__"):
                yield from _walk(name, value)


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
