"""The report's images: which to show, on which grey scale, and as PNG."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from streamer.saving.report.plot import Axis
from streamer.saving.report.previews import Preview
from streamer.saving.report.result import ScanResult
from streamer.saving.report.units import exact, round_down, si

_YIELD = "yield η, in electrons per particle"
_TOTALS = {"total": "Total", "total_denoised": "Total, denoised"}
_MISSING = 255
# Greys, and then the live page's violet for pixels that are missing.
_PALETTE = [round(255 * k / 254) for k in range(_MISSING) for _ in range(3)] + [124, 62, 168]
_CLIPPED_PERCENT = 0.5
_SAMPLE = 2**15


class Png(NamedTuple):
    title: str
    caption: str
    source: str


class Gallery(NamedTuple):
    """Pictures on one grey `scale`. That is None if they are no measurement."""

    title: str
    pictures: list[Png]
    scale: Axis | None
    notes: list[str]


class _Panel(NamedTuple):
    title: str
    preview: Preview
    divisor: float = 1.0


def galleries(result: ScanResult) -> list[Gallery]:
    """The total first, since that is what will be published, and then a single frame."""
    return [*_totals(result), *_frame(result)]


def scale_bar(width: int, pixel_size_m: float | None) -> tuple[float, str]:
    """Its length in per cent of the image's width, and its label."""
    if pixel_size_m and 1e-15 < width * pixel_size_m < 1e3:
        metres = round_down(width * pixel_size_m / 3)
        return 100 * metres / pixel_size_m / width, si(metres, "m", given=True)
    pixels = max(round_down(width / 3), 1)
    return 100 * pixels / width, f"{exact(pixels)} px"


def _choose(result: ScanResult, name: str, is_sound: Callable[[int], bool]) -> Preview | None:
    fullest = result.digest.previews[name].fullest if name in result.digest.previews else []
    return max(fullest, key=lambda each: (is_sound(each.frame), each.frame), default=None)


def _frame(result: ScanResult) -> list[Gallery]:
    def is_sound(frame: int) -> bool:
        return result.support.holds("eta", frame)

    electrons, eta, denoised = (
        _choose(result, name, is_sound) for name in ("electrons", "eta", "denoised")
    )
    if electrons is None or eta is None:
        return []
    title = f"Frame {eta.frame}"
    if result.support.void:
        panel = _Panel("Sum of the samples (no estimate)", electrons)
        return [_gallery(title, [panel], None, electrons.frame)]
    panels = [_Panel("Conventional (no beam figure)" if result.plain_unit else "Estimate", eta)]
    panels += [_Panel("Denoised", denoised)] if denoised else []
    figures = result.summary["eta"]
    sound = figures and figures["trusted"] and all(is_sound(p.preview.frame) for p in panels)
    unit = (result.plain_unit or _YIELD) if sound else None
    beside = [_Panel("Conventional", electrons, result.dose)] if result.dose else []
    return [_gallery(title, panels, unit, eta.frame, [] if result.plain_unit else beside)]


def _totals(result: ScanResult) -> Iterator[Gallery]:
    summary, fields = result.summary, result.digest.totals
    if summary["eta"] is None or summary["frames"] < 2:
        return
    by = f", by {summary['total_method']}" * (summary["total_method"] != summary["method"])
    # A frame that is left out still gets a copy of the total.
    logged = summary["shifts"]["fields"] if summary["shifts"] else []
    last_pooled = {field["first_frame"]: field["last_frame"] for field in logged}
    for first, images in fields.items():
        if "total" not in images:
            continue
        frame = images["total"].frame
        last = last_pooled.get(first, frame)
        panels = [_Panel(title, images[name]) for name, title in _TOTALS.items() if name in images]
        sound = summary["eta"]["trusted"] and result.support.holds("eta", first, last)
        title = f"Frames {first} to {last} together" if last > first else f"Frame {first} alone"
        title += by + ": another field" * (len(fields) > 1 and first != min(fields))
        yield _gallery(title, panels, (result.plain_unit or _YIELD) if sound else None, frame)


def _gallery(
    title: str,
    panels: list[_Panel],
    unit: str | None,
    frame: int,
    beside: list[_Panel] | None = None,
) -> Gallery:
    """The pictures `beside` the `panels` come first, and have no say in the grey scale."""
    ranges = [found for panel in panels if (found := _range(panel.preview.pixels))]
    low, high = np.mean(ranges, axis=0).tolist() if ranges else (0.0, 1.0)
    high = high if high > low else low + max(abs(low), 1.0)
    panels = [*(beside or []), *panels]
    pictures = [
        Png(
            name,
            f"frame {each.frame}" * (each.frame != frame),
            _png(each.pixels, low * divisor, high * divisor),
        )
        for name, each, divisor in panels
    ]
    notes = []
    if unit is None:
        notes.append("No grey scale: these values are no measurement. See the verdicts.")
    if any(np.isnan(panel.preview.pixels).any() for panel in panels):
        notes.append("Violet pixels have no data.")
    if (step := panels[0].preview.step) > 1:
        notes.append(f"One row and column in {step} is shown. The TIFF files have all.")
    return Gallery(title, pictures, Axis(unit, low, high) if unit and ranges else None, notes)


def _range(pixels: NDArray[Any]) -> list[float]:
    known = pixels[np.isfinite(pixels)]
    if not known.size:
        return []
    # An odd stride does not fall on the same few columns.
    sample = known[:: known.size // _SAMPLE | 1].astype(float)
    return np.percentile(sample, [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT]).tolist()


def _png(pixels: NDArray[Any], low: float, high: float) -> str:
    with np.errstate(all="ignore"):  # an absurd dose overflows, and such a pixel is black or white
        shares = np.nan_to_num(((pixels.astype(float) - low) / (high - low)).clip(0, 1))
    greys = np.where(np.isnan(pixels), _MISSING, np.rint(shares * (_MISSING - 1)))
    picture = Image.fromarray(greys.astype(np.uint8))
    picture.putpalette(_PALETTE)
    file = io.BytesIO()
    picture.save(file, "PNG", compress_level=1)  # noise hardly compresses, however long it takes
    return "data:image/png;base64," + base64.b64encode(file.getbuffer()).decode("ascii")
