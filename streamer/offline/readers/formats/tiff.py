"""TIFF stacks, also ImageJ's and OME's, which may be spread over several files."""

from __future__ import annotations

import contextlib
import json
import logging
import math
import re
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import tifffile

from streamer.offline.readers.formats.raw import Layout, Piece, pieced_array, raw_array
from streamer.offline.readers.refusals import CUT_SHORT, ArrayFileError, Malformed, is_damage
from streamer.offline.readers.stored import Gaps, Stored

_COLOURS = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)


def tiff_arrays(path: Path, file: IO[bytes], stack: ExitStack) -> list[Stored]:
    with _logged_errors() as errors:
        tiff = stack.enter_context(tifffile.TiffFile(file))
        _check_chain(tiff)
        series = list(tiff.series)
        if not series:
            raise ArrayFileError(f"{path} is a TIFF file with no page. {CUT_SHORT}")
        if "BinaryOnly" in (tiff.ome_metadata or ""):
            raise ArrayFileError(
                f"{path} is one part of an OME-TIFF set whose description is in another file. Name "
                "that one if it is a TIFF, or else save the set as one file."
            )
        stated = _stated_shape(tiff)
        if stated and math.prod(stated) > series[0].size and len(series) == 1:
            return [_remains(tiff, file, stated, stack)]
        # Pages appended one at a time each look like a series of their own.
        alike = len({(each.shape, each.dtype) for each in series}) == 1 and series[0].ndim == 2
        groups = [series] if alike else [[each] for each in series]
        arrays = [_array(str(k), tiff, file, group, stack) for k, group in enumerate(groups)]
    # With no shape stated, nothing tells how many pages are lost, and they may be part of n.
    if errors and (len(series) > 1 or series[0].kind not in ("shaped", "imagej", "ome")):
        raise Malformed(errors[0])
    return arrays


def _check_chain(tiff: Any) -> None:
    """tifffile would follow a circle of pages for ever."""
    seen, at = set(), tiff.pages.first.offset if tiff.pages else 0
    while 0 < at < tiff.filehandle.size:
        if at in seen:
            raise Malformed("its pages lead round in a circle")
        seen.add(at)
        tags = _number(tiff, at, tiff.tiff.tagnosize)
        at = _number(
            tiff, at + tiff.tiff.tagnosize + tags * tiff.tiff.tagsize, tiff.tiff.offsetsize
        )


def _number(tiff: Any, at: int, size: int) -> int:
    """0 beyond the end of the file."""
    if at + size > tiff.filehandle.size:
        return 0
    tiff.filehandle.seek(at)
    return int.from_bytes(tiff.filehandle.read(size), "little" if tiff.byteorder == "<" else "big")


@contextlib.contextmanager
def _logged_errors() -> Iterator[list[str]]:
    """Collect the errors that tifffile logs on this thread.

    It has no other way to report a broken chain of pages, and carries on with fewer. Only the
    level of a record decides anything; its text is passed on to the user.
    """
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
        yield errors
    finally:
        logger.removeFilter(catch)


def _stated_shape(tiff: Any) -> tuple[int, ...] | None:
    """The shape in the first page's description, which tifffile drops if pages are missing."""
    page, shape = tiff.pages.first, None
    if imagej := tiff.imagej_metadata:
        sizes = [imagej.get(key, 1) for key in ("frames", "slices", "channels")]
        sizes = [size for size in sizes if size != 1] or [imagej.get("images", 1)]
        shape = [*sizes, *page.shape]
    elif found := re.search(r'"shape": *(\[[\d, ]{1,99}\])', page.shaped_description or ""):
        with contextlib.suppress(ValueError):
            shape = json.loads(found[1])
    return tuple(shape) if shape and all(type(size) is int and size > 0 for size in shape) else None


def _remains(tiff: Any, file: IO[bytes], shape: tuple[int, ...], stack: ExitStack) -> Stored:
    first = tiff.pages.first
    if first.dtype is None or not first.size or math.prod(shape) % first.size:
        raise Malformed(f"its pages do not make the shape {shape} that it states")
    # ImageJ and tifffile put all pictures behind the first page's header, and the others last.
    end = first.dataoffsets[0] + math.prod(shape) * first.dtype.itemsize if first.is_final else None
    if end and len(tiff.pages) == 1 and not 0 < _next_page(tiff) < end:
        dtype = first.dtype.newbyteorder(tiff.byteorder)
        stored = raw_array("0", shape, dtype, lambda: file, first.dataoffsets[0])
    else:
        count = math.prod(shape) // first.size
        layout = partial(_unpacked, tiff, tiff.pages, count, first, stack, cut=True)
        stored = pieced_array("0", shape, first.dtype, layout)
    return replace(stored, pages=tiff.is_imagej)


def _next_page(tiff: Any) -> int:
    return _number(tiff, tiff.pages.next_page_offset, tiff.tiff.offsetsize)


def _array(name: str, tiff: Any, file: IO[bytes], series: list[Any], stack: ExitStack) -> Stored:
    first = series[0]
    shape = first.shape if len(series) == 1 else (len(series), *first.shape)
    if first.dtype is None or not all(type(size) is int for size in shape):
        raise Malformed("its pages state no valid size and type")
    here = first.kind not in ("ome", "mmstack", "ndtiff") or not first.is_multifile
    if len(series) == 1 and here and first.keyframe.parent is tiff and first.dataoffset is not None:
        dtype = first.dtype.newbyteorder(tiff.byteorder)
        stored = raw_array(name, shape, dtype, lambda: file, first.dataoffset)
    else:
        pages = [page for each in series for page in each]
        count = math.prod(shape) // max(first.keyframe.size, 1)
        layout = partial(_unpacked, tiff, pages, count, first.keyframe, stack)
        stored = pieced_array(name, shape, first.dtype, layout)
        stored = replace(stored, elsewhere=all(p is None or p.parent is not tiff for p in pages))
    return replace(
        stored,
        colour=first.keyframe.photometric in _COLOURS and len(shape) == 3,
        pages=len(series) > 1 or (first.kind != "shaped" and first.axes.endswith("YX")),
    )


def _unpacked(
    tiff: Any, pages: Sequence[Any], count: int, like: Any, stack: ExitStack, cut: bool = False
) -> Layout:
    """The pages that can be had, of `count` like this one, in a temporary file."""
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    pieces, gaps, read = list[Piece](), Gaps(cut=cut), 0
    with _logged_errors():
        foreign = _foreign_files(tiff, pages, gaps)
        for number in range(min(len(pages), count)):
            try:
                page = pages[number]
                data = None if page is None or page.parent in foreign else _bytes_of(page, like)
            except Exception as error:
                if not is_damage(error):
                    raise
                gaps.add(f"page {number} is damaged")
                continue
            if data:
                piece = Piece(
                    number * len(data), len(data), lambda: nullcontext(spool), spool.tell()
                )
                if pieces and pieces[-1].start + pieces[-1].size == piece.start:
                    last = pieces.pop()
                    piece = last._replace(size=last.size + piece.size)
                pieces.append(piece)
                spool.write(data)
                read += 1
    spool.flush()
    if read < count:
        gaps.causes.insert(0, f"{count - read:,} of its {count:,} pages are missing")
    return pieces, gaps


def _bytes_of(page: Any, like: Any) -> bytes | None:
    """None if the page is not all there, since tifffile would fill it up with zeros."""
    handle = page.parent.filehandle
    with ExitStack() as stack:
        if handle.closed:  # as the other files of a set are
            handle.open()
            stack.callback(handle.close)
        if (page.shape, page.dtype) != (like.shape, like.dtype):
            raise Malformed("its pages differ")
        strips = list(zip(page.dataoffsets, page.databytecounts, strict=False))
        if len(strips) < _strips_needed(page.keyframe):
            return None
        if not all(0 < at < at + size <= handle.size for at, size in strips):
            return None
        return page.asarray(maxworkers=1).tobytes()


def _strips_needed(page: Any) -> int:
    return 1 if page.is_contiguous else math.prod(page.chunked)


def _foreign_files(tiff: Any, pages: Sequence[Any], gaps: Gaps) -> set[Any]:
    """The files that have the name of a part of this set, but are from another acquisition."""
    if not tiff.is_ome:
        return set()
    from xml.etree import ElementTree

    try:
        root = ElementTree.fromstring(tiff.ome_metadata)
    except (ElementTree.ParseError, TypeError):
        return set()
    stated = {each.get("FileName"): each.text for each in root.iterfind(".//{*}UUID")}
    foreign = set()
    for other in {page.parent for page in pages if page is not None} - {tiff}:
        own = re.search(r'<(?:\w+:)?OME\b[^>]*\bUUID="([^"]*)"', other.pages.first.description)
        if own and own[1] not in stated.values():
            gaps.add(f"the file {other.filename!r} is from another acquisition")
            foreign.add(other)
    if any(page is None for page in pages):
        for name, uuid in stated.items():
            if (
                name
                and uuid != root.get("UUID")
                and not Path(tiff.filehandle.dirname, name).exists()
            ):
                gaps.add(f"the file {name!r} is missing")
    return foreign
