"""The arrays inside the files researchers have, each readable a piece at a time."""

from __future__ import annotations

import contextlib
import itertools
import logging
import math
import os
import shutil
import tempfile
import threading
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from streamer.errors import UserError

Selection = tuple[slice, ...]

# Mapped pages count as resident memory, so a file is mapped this much at a time.
_WINDOW_BYTES = 16 * 2**20
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"BM", b"GIF8")
_TIFFS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_CURES = {
    "imagecodecs": "Install the `imagecodecs` package, or save it uncompressed.",
    "plugin": "Point HDF5_PLUGIN_PATH at its compression filter, or save it with gzip.",
}


class ArrayFileError(UserError):
    """A file does not hold what was asked of it."""


class UnknownFormat(ArrayFileError):
    """A file is in none of the formats that hold arrays."""


@dataclass(frozen=True)
class Stored:
    """An array in a file, with the axes its author saw. `read` takes one slice per axis.

    `sequential` says that reading it in C order is one pass through the file. `colour` and
    `pages` say that a TIFF calls it a colour image, or a stack with one picture per page.
    `surplus` counts the bytes of a .npy file that follow its array. `attributes` are an HDF5
    data set's own, over those of the groups that hold it.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Selection], NDArray[Any]]
    sequential: bool = False
    colour: bool = False
    pages: bool = False
    surplus: int = 0
    attributes: Callable[[], Mapping[str, Any]] = field(default=dict)

    def __str__(self) -> str:
        size = " x ".join(map(str, self.shape)) or "scalar"
        return f"{self.name!r} ({size}, {self.dtype.name})"

    def reversed(self) -> Stored:
        """The same bytes seen in Fortran order."""
        return Stored(
            self.name,
            self.shape[::-1],
            self.dtype,
            lambda selection: self.read(selection[::-1]).T,
            attributes=self.attributes,
        )


def is_picture(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4).startswith(_PICTURES)


@contextlib.contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Turn the many ways in which format libraries fail on a bad file into one error."""
    try:
        yield
    except (UserError, FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except Exception as error:
        cures = (cure for sign, cure in _CURES.items() if sign in str(error).replace(str(path), ""))
        cure = next(cures, "It may be damaged or incomplete; copy or save it again.")
        raise ArrayFileError(
            f"{path} cannot be read ({str(error) or type(error).__name__}). {cure}"
        ) from error


def stored_arrays(path: Path, stack: ExitStack) -> list[Stored]:
    """All arrays in a file, readable until `stack` closes. Content tells the format."""
    with blamed_on(path):
        file = stack.enter_context(path.open("rb"))
        start = file.read(8)
        file.seek(0)
        if start.startswith(b"\x93NUMPY"):
            array = _npy(path.stem, file, lambda: file)
            end = file.tell() + array.dtype.itemsize * math.prod(array.shape)
            return [replace(array, surplus=max(path.stat().st_size - end, 0))]
        if start.startswith(b"PK"):
            return list(_npz(file, stack))
        if start.startswith(_TIFFS):
            return _tiff(file, stack)
        import h5py

        if h5py.is_hdf5(path):
            return _hdf5(stack.enter_context(h5py.File(path, "r")), start.startswith(b"MATLAB"))
        if start.startswith(b"MATLAB") or (start and path.suffix.lower() == ".mat"):
            return list(_matlab(file))
    raise UnknownFormat(
        f"{path} is {'not in a format beamtrack reads' if start else 'empty'}. Give a recording "
        "(.mcap), an array saved as .npy, .npz, HDF5, MATLAB (.mat) or a TIFF stack, or an "
        "oscilloscope's capture. Headerless samples need --raw."
    )


def raw_array(
    name: str, shape: tuple[int, ...], dtype: np.dtype[Any], file: Callable[[], IO[bytes]], at: int
) -> Stored:
    """A C-ordered array that starts at byte `at` of a file, opened on first use."""
    strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    def read(selection: Selection) -> NDArray[Any]:
        missing = at + dtype.itemsize * math.prod(shape) - file().seek(0, os.SEEK_END)
        if missing > 0:
            raise EOFError(f"the last {missing:,} bytes of its array are missing")
        if not shape:
            file().seek(at)
            return np.frombuffer(file().read(dtype.itemsize), dtype).reshape(())
        spans = [range(size)[part] for size, part in zip(shape, selection, strict=True)]
        out = np.empty([len(span) for span in spans], dtype)
        axis = next(axis for axis, stride in enumerate(strides) if stride <= _WINDOW_BYTES)
        step = _WINDOW_BYTES // strides[axis]
        for outer in itertools.product(*map(range, out.shape[:axis])):
            base = at + sum(spans[k][i] * strides[k] for k, i in enumerate(outer))
            for first in range(0, len(spans[axis]), step):
                span = spans[axis][first : first + step]
                offset = base + span.start * strides[axis]
                window = np.memmap(file(), dtype, "r", offset, (len(span), *shape[axis + 1 :]))
                out[outer][first : first + step] = window[:, *selection[axis + 1 :]]
                del window
        return out

    return Stored(name, shape, dtype, read, sequential=True)


def _npy(name: str, header: IO[bytes], file: Callable[[], IO[bytes]]) -> Stored:
    first = np.lib.format.read_magic(header) == (1, 0)
    parse = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = parse(header)
    if fortran:
        return raw_array(name, shape[::-1], dtype, file, header.tell()).reversed()
    return raw_array(name, shape, dtype, file, header.tell())


def _npz(file: IO[bytes], stack: ExitStack) -> Iterator[Stored]:
    archive = stack.enter_context(zipfile.ZipFile(file))

    # A zip member can only be read from its start, so it is unpacked to disk once.
    @cache
    def unpacked(member: str) -> IO[bytes]:
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with archive.open(member) as source:
            shutil.copyfileobj(source, spool)
        return spool

    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as header:
                yield _npy(member.removesuffix(".npy"), header, partial(unpacked, member))


def _hdf5(file: Any, matlab: bool) -> list[Stored]:
    import h5py

    found = []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            stored = Stored(str(name), item.shape, item.dtype, item.__getitem__)
            stored = replace(stored, attributes=partial(_inherited_attributes, item))
            if item.attrs.get("MATLAB_class") not in (b"char", "char"):
                found.append(
                    stored.reversed() if matlab or "MATLAB_class" in item.attrs else stored
                )

    def follow(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):  # as in the master file of a NeXus data set
            visit(name, file.get(name))

    file.visititems(visit)
    file.visititems_links(follow)
    return found


def _inherited_attributes(item: Any) -> dict[str, Any]:
    found = {} if item.name == "/" else _inherited_attributes(item.parent)
    for name in item.attrs:
        with contextlib.suppress(OSError, TypeError):  # h5py cannot read every type
            found[name] = item.attrs[name]
    return found


def _matlab(file: IO[bytes]) -> Iterator[Stored]:
    from scipy.io import loadmat

    def walk(name: str, value: Any) -> Iterator[Stored]:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names or value.dtype.hasobject:  # a struct or a cell array
            for number, item in enumerate(value.ravel(order="F"), 1):
                label = name if value.size == 1 else f"{name}({number})"
                for key in value.dtype.names or ():
                    yield from walk(f"{label}.{key}", item[key])
                if not value.dtype.names:
                    yield from walk(f"{name}{{{number}}}", item)
        else:
            yield Stored(name, value.shape, value.dtype, value.__getitem__)

    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(file)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from walk(name, value)


@contextlib.contextmanager
def _strict_tifffile() -> Iterator[None]:
    """tifffile logs a broken chain of pages and carries on with fewer; that would change n."""
    errors: list[str] = []
    reader = threading.get_ident()

    def catch(record: logging.LogRecord) -> bool:
        if record.thread != reader:  # a Dask worker reads several files at once
            return True
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage().rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(catch)
    try:
        yield
    finally:
        logger.removeFilter(catch)
    if errors:
        raise ValueError(errors[0])


def _tiff(file: IO[bytes], stack: ExitStack) -> list[Stored]:
    import tifffile

    def unpacked(pages: list[Any]) -> IO[bytes]:
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with _strict_tifffile():
            for page in pages:
                spool.write(page.asarray().tobytes())
        return spool

    def describe(name: str, series: list[Any]) -> Stored:
        first = series[0]
        shape = first.shape if len(series) == 1 else (len(series), *first.shape)
        if len(series) == 1 and first.dataoffset is not None:
            dtype = first.dtype.newbyteorder(tiff.byteorder)
            read = raw_array(name, shape, dtype, lambda: file, first.dataoffset).read
        else:
            pages = [page for each in series for page in each]
            read = raw_array(name, shape, first.dtype, cache(partial(unpacked, pages)), 0).read
        colour = first.keyframe.photometric in (
            tifffile.PHOTOMETRIC.RGB,
            tifffile.PHOTOMETRIC.YCBCR,
        )
        stacked = len(series) > 1 or (first.kind != "shaped" and first.axes.endswith("YX"))
        return Stored(name, shape, first.dtype, read, True, colour and len(shape) == 3, stacked)

    with _strict_tifffile():
        tiff = stack.enter_context(tifffile.TiffFile(file))
        series = list(tiff.series)
        # Pages appended one at a time each look like a series of their own.
        if len({(each.shape, each.dtype) for each in series}) == 1 and series[0].ndim == 2:
            return [describe("0", series)]
        return [describe(str(number), [each]) for number, each in enumerate(series)]
