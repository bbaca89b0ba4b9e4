"""What every source of messages is told, and what it gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from streamer import wire
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.recording import Truth


@dataclass(frozen=True)
class ArrayOptions:
    """What an array file does not say about itself.

    `waveform` says that it holds a digitiser's samples. `capture` is None for a command that takes
    no uncut captures. `order` is that of --order. `tiff_pixel_size` reads the pixel size of a
    TIFF's series, by its number.
    """

    variable: str | None = None
    axes: str | None = None
    dose: float | None = None
    beam: str | None = None
    dwell_s: float | None = None
    pixel_size_m: float | None = None
    waveform: bool = False
    capture: CaptureOptions | None = None
    order: str | None = None
    line_repeats: int | None = None
    tiff_pixel_size: Callable[[Path, int], float | None] | None = None
    flyback_s: float | None = None


class Item(NamedTuple):
    """A message and its arrival in seconds, which for an array is when its dwell says it ends."""

    message: wire.Message
    arrival: float
    truth: Truth | None = None


def settings_of(path: Path, options: ArrayOptions) -> wire.ScanSettings:
    """A scan that is named after a file, and whose size is yet to be filled in."""
    name = path.stem.encode(errors="replace").decode()[:128] or "scan"
    hints = (options.dose, options.beam, options.dwell_s, options.pixel_size_m)
    return wire.ScanSettings(name, 0, 0, 0, *hints)


def end_of(scan: str, arrival: float, frames: int | None = None) -> Item:
    return Item(wire.Reader().read(wire.encode_end(scan, frames=frames)), arrival)
