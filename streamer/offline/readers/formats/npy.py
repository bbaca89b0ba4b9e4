"""NumPy's .npy files, and the .npz archives that hold them."""

from __future__ import annotations

import math
import os
import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from streamer.offline.readers.formats.raw import raw_array
from streamer.offline.readers.formats.zarr import ZARR_FILES, not_read
from streamer.offline.readers.refusals import CUT_SHORT, ArrayFileError, Malformed
from streamer.offline.readers.stored import Gaps, Stored

# A member's mark, its compression, and the lengths of its name and of its extra field.
_MEMBER = struct.Struct("<4s4xH16xHH")


def npy_array(path: Path, file: IO[bytes]) -> Stored:
    array = _array(path.stem, file, lambda: file)
    end = file.tell() + array.dtype.itemsize * math.prod(array.shape)
    return replace(array, surplus=max(path.stat().st_size - end, 0))


def npz_arrays(path: Path, file: IO[bytes], stack: ExitStack) -> list[Stored]:
    if not zipfile.is_zipfile(file):
        if arrays := list(_remains(file, stack)):
            return arrays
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


def _remains(file: IO[bytes], stack: ExitStack) -> Iterator[Stored]:
    """The arrays of an archive that has lost its directory, found by the header before each."""
    file.seek(0)
    while len(header := file.read(_MEMBER.size)) == _MEMBER.size:
        mark, method, name_bytes, extra_bytes = _MEMBER.unpack(header)
        if mark != b"PK\3\4" or method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            return
        name = file.read(name_bytes).decode(errors="replace").removesuffix(".npy")
        file.seek(extra_bytes, os.SEEK_CUR)
        data = file if method == zipfile.ZIP_STORED else _inflated(file, stack)
        try:
            array = _array(name, data, partial(_itself, data))
        except ValueError:  # the cut is within its header, or it is no array
            return
        end = data.tell() + array.dtype.itemsize * math.prod(array.shape)
        data.seek(min(end, data.seek(0, os.SEEK_END)))
        yield replace(array, gaps=partial(_of_cut_archive, array))


def _itself(file: IO[bytes]) -> IO[bytes]:
    return file


def _of_cut_archive(array: Stored) -> Gaps:
    gaps = array.gaps()
    return (
        gaps if gaps.cut else replace(gaps, causes=["it is cut short after this array"], cut=True)
    )


def _inflated(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """As much of a member as there is. `file` is left at its end."""
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    stream = zlib.decompressobj(-zlib.MAX_WBITS)
    try:
        while not stream.eof and (packed := file.read(2**14)):
            spool.write(stream.decompress(packed))
    except zlib.error as error:
        raise Malformed(str(error)) from None
    file.seek(-len(stream.unused_data), os.SEEK_CUR)
    spool.seek(0)
    return spool


def _array(name: str, header: IO[bytes], file: Callable[[], IO[bytes]]) -> Stored:
    first = np.lib.format.read_magic(header) == (1, 0)
    parse = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = parse(header)
    if fortran:
        return raw_array(name, shape[::-1], dtype, file, header.tell()).reversed()
    return raw_array(name, shape, dtype, file, header.tell())
