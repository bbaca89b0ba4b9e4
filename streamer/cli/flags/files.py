"""What the commands that read files share: input files, and how to read arrays."""

from __future__ import annotations

import argparse
import glob
import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from estimators.options import help_on
from streamer.cli.flags.values import count, number, positive
from streamer.errors import UserError

if TYPE_CHECKING:
    from streamer.offline.captures import CaptureOptions
    from streamer.offline.readers.items import ArrayOptions

_FILES = "recordings (.mcap) or arrays (.npy, .npz, HDF5, MATLAB, TIFF stacks)"
FILES_OR_CAPTURES = f"{_FILES}, or an oscilloscope's captures"
_ORDERS = ("raster", "serpentine", "serpentine-aligned")


def add_arguments(parser: argparse.ArgumentParser, inputs: str = _FILES) -> argparse._ArgumentGroup:
    """Add the inputs and the flags for arrays, and return the group of the latter."""
    parser.add_argument("files", nargs="+", metavar="FILE", help=f"{inputs}; wildcards work")
    group = parser.add_argument_group("array files")
    group.add_argument("--variable", metavar="NAME", help="which array, if a file holds several")
    text = "axis order, from f (frames), h, w and n, such as nhw (default: hwn or fhwn)"
    group.add_argument("--axes", metavar="ORDER", help=text)
    text = (
        "the scan (default: raster); every second sweep of a serpentine one runs backwards, and "
        "is stored as it was made or, if aligned, as in the image"
    )
    group.add_argument("--order", choices=_ORDERS, help=text)
    text = "sweeps of each row, which follow each other along h (default: 1)"
    group.add_argument("--line-repeats", type=count, metavar="N", help=text)
    group.add_argument("--beam", choices=("him", "sem", "neon"), help=help_on("beam"))
    group.add_argument("--dwell", type=positive, metavar="SECONDS", help="time per visit")
    text = "time between sweeps, 0 if none; the beam's spectrum needs it for its frequencies"
    group.add_argument("--flyback-s", type=_flyback, metavar="SECONDS", help=text)
    text = "the images' scale (default: a TIFF stack's own)"
    group.add_argument("--pixel-size", type=positive, metavar="METRES", help=text)
    return group


def _flyback(text: str) -> float:
    return number(text, lambda value: 0 <= value < 1, "seconds from 0 to below 1, such as 1e-4")


def array_options(
    args: argparse.Namespace,
    dose: float | None = None,
    capture: CaptureOptions | None = None,
    waveform: bool = False,
) -> ArrayOptions:
    from instrument_sim.pixel_size import of_series
    from streamer.offline.readers.axes import parse_axes
    from streamer.offline.readers.items import ArrayOptions

    return ArrayOptions(
        variable=args.variable,
        axes=None if args.axes is None else parse_axes(args.axes),
        dose=dose,
        beam=args.beam,
        dwell_s=args.dwell,
        pixel_size_m=args.pixel_size,
        waveform=waveform,
        capture=capture,
        order=args.order,
        line_repeats=args.line_repeats,
        tiff_pixel_size=of_series,
        flyback_s=args.flyback_s,
    )


def scans(patterns: Sequence[str]) -> list[list[Path]]:
    """The files of each scan. Wildcards are expanded here, since Windows shells leave them."""
    from streamer.offline.captures.companions import without_companions
    from streamer.recording.reader import group_parts

    paths: dict[Path, Path] = {}
    for pattern in patterns:
        matches = [pattern]
        if not Path(pattern).exists():
            # Brackets are likelier to be part of a folder's name than a set of characters.
            matches = sorted(glob.glob(pattern.replace("[", "[[]"))) or matches  # noqa: PTH207
        for path in map(Path, matches):
            paths.setdefault(path.resolve(), path)
    return group_parts(without_companions(paths.values()))


def silence_stream_log() -> None:
    """The pipeline logs gaps as they pass; these commands report them once, at the end."""
    logger = logging.getLogger("streamer")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())


def explain(path: Path, error: Exception) -> str:
    """One line about what went wrong with one input, which names it."""
    if isinstance(error, UserError):
        text = str(error)
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif isinstance(error, MemoryError):
        text = "out of memory; the live methods, such as auto, need the least"
    else:
        text = f"unexpected {type(error).__name__}: {error}"
    return text if path.name in text else f"{path}: {text}"


def say(command: str, level: str, text: str) -> None:
    """Write to standard error without tearing a progress bar."""
    from tqdm import tqdm

    tqdm.write(f"beamtrack {command}: {level}: {text}", file=sys.stderr)
