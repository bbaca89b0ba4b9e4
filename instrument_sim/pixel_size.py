"""The pixel size in the tags of a TIFF file, as microscopes and image programs write them."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

_METRES = {"pm": 1e-12, "nm": 1e-9, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_METRES |= dict.fromkeys(["um", "µm", "μm", "micron", "microns", "\\u00B5m"], 1e-6)
_METRES |= dict.fromkeys(["Å", "\N{ANGSTROM SIGN}", "\\u00C5"], 1e-10)
_RESOLUTION_UNITS = {2: 0.0254, 3: 1e-2, 4: 1e-3, 5: 1e-6}
# A resolution any coarser is that of a screen or a printer.
_COARSEST_M = 5e-6
# Zeiss's "Pixel Size" is that of a frame so wide, whatever the width of the image.
_ZEISS_WIDTH = 1024


def of_series(path: Path, series: int) -> float | None:
    """The pixel size of one of a file's stacks, in metres."""
    import tifffile

    try:
        with tifffile.TiffFile(path) as tiff:
            return stated_in(tiff, series)
    except (OSError, ValueError):
        return None


def stated_in(tiff: Any, series: int = 0) -> float | None:
    """None if no size is stated, or if the pixels are not square."""
    try:
        across, down = _sizes(tiff, series)
    except (LookupError, TypeError, ValueError, ArithmeticError, ElementTree.ParseError):
        return None
    return across if 0 < across < math.inf and math.isclose(across, down, rel_tol=0.01) else None


def _sizes(tiff: Any, series: int) -> tuple[float, float]:
    if tiff.is_ome:
        pixels = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")[series].attrib
        across, down = (
            float(pixels[key]) * _METRES[pixels.get(f"{key}Unit", "µm")]
            for key in ("PhysicalSizeX", f"PhysicalSize{'XY'['PhysicalSizeY' in pixels]}")
        )
        return across, down
    if series:  # the other tags describe the first page
        raise KeyError(series)
    page = tiff.pages.first
    if tiff.fei_metadata:
        scan = tiff.fei_metadata["Scan"]
        return float(scan["PixelWidth"]), float(scan.get("PixelHeight", scan["PixelWidth"]))
    if zeiss := tiff.sem_metadata:
        own = zeiss.get("ap_image_pixel_size")
        _, value, unit = own or zeiss["ap_pixel_size"]
        size = float(value) * _METRES[unit] * (1 if own else _ZEISS_WIDTH / page.imagewidth)
        return size, size
    tags = (page.tags[name].value for name in ("XResolution", "YResolution"))
    across, down = (length / pixels for pixels, length in tags)
    if "unit" in (imagej := tiff.imagej_metadata or {}):
        unit = imagej["unit"]
        return across * _METRES[unit], down * _METRES[imagej.get("yunit", unit)]
    unit = _RESOLUTION_UNITS[page.resolutionunit]
    return (across * unit, down * unit) if across * unit <= _COARSEST_M else (math.nan, math.nan)
