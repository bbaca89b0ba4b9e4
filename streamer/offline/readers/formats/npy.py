"""NumPy's .npy files, and the .npz archives that hold them."""

from __future__ import annotations

import math
import shutil
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from streamer.offline.readers.formats.raw import raw_array
from streamer.offline.readers.formats.zarr import ZARR_FILES, not_read
from streamer.offline.readers.refusals import CUT_SHORT, ArrayFileError
from streamer.offline.readers.stored import Stored


def npy_array(path: Path, file: IO[bytes]) -> Stored:
    array = _array(path.stem, file, lambda: file)
    end = file.tell() + array.dtype.itemsize * math.prod(array.shape)
    return replace(array, surplus=max(path.stat().st_size - end, 0))


def npz_arrays(path: Path, file: IO[bytes], stack: ExitStack) -> list[Stored]:
    if not zipfile.is_zipfile(file):
        raise ArrayFileError(f"{path} is a zip archive that lacks its end. {CUT_SHORT}")
    archive = stack.enter_context(zipfile.ZipFile(file))

    # A zip member can only be read from its start, so it is unpacked to disk once.
    @cache
    def unpacked(member: str) -> IO[bytes]:
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with archive.open(member) as source:
            shutil.copyfileobj(source, spool)
        return spool

    members, arrays = archive.namelist(), []
    for member in members:
        if member.endswith(".npy"):
            with archive.open(member) as data:
                arrays.append(_array(member.removesuffix(".npy"), data, partial(unpacked, member)))
    if members and not arrays:
        if any(PurePosixPath(member).name in ZARR_FILES for member in members):
            raise ArrayFileError(not_read(path))
        raise ArrayFileError(
            f"{path} is a zip archive with no .npy file in it, but {members[0]!r}"
            f"{' and more' * (len(members) > 1)}. Unpack it, and name the file with the samples."
        )
    return arrays


def _array(name: str, header: IO[bytes], file: Callable[[], IO[bytes]]) -> Stored:
    first = np.lib.format.read_magic(header) == (1, 0)
    parse = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = parse(header)
    if fortran:
        return raw_array(name, shape[::-1], dtype, file, header.tell()).reversed()
    return raw_array(name, shape, dtype, file, header.tell())
