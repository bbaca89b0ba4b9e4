"""One picture of a result: its images side by side, and the beam beneath them."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.offline.report.banner import Banner
from streamer.offline.report.beam_table import BeamTable
from streamer.offline.report.drawing import add_scale_bar, new_figure, panel_aspect, show_image
from streamer.saving.images import FrameFiles
from streamer.saving.report.support import Support
from streamer.saving.tiff import RowReader

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PANELS = {
    "eta": "Estimated yield η",
    "denoised": "Denoised",
    "total": "All frames so far",
    "true_eta": "Truth",
}
_PANEL_INCHES = 3.6
_DPI = 130
_MISSED = "#7a3b46"
# More pixels or points than these cannot be told apart at this size.
_PREVIEW_PIXELS = 640
_TRACE_POINTS = 3000


class Overview(NamedTuple):
    """What to draw. The conventional image of `frame` is its electrons per visit over `dose`.

    With a `plain_unit`, `eta` is no estimate but the conventional image, in that unit.
    """

    title: str
    frame: int
    dose: float | None
    trace: BeamTable | None
    plain_unit: str | None
    support: Support


def write_overview(path: Path, files: FrameFiles, view: Overview) -> None:
    title, frame, dose, trace, plain_unit, support = view
    step = math.ceil(max(files.shape) / _PREVIEW_PIXELS)

    def preview(name: str) -> NDArray[Any]:
        return RowReader(files.path(name, frame)).every(step)

    panels = {text: preview(name) for name, text in _PANELS.items() if frame in files.frames[name]}
    pooled = [each for each in files.frames["total"] if each <= frame]
    if len(pooled) == 1 or not all(support.holds("eta", each) for each in pooled):
        panels.pop(_PANELS["total"], None)
    if support.void:
        panels = {"Sum of the samples (no estimate)": preview("electrons")}
    known = next(image[np.isfinite(image)] for image in panels.values())
    low, high = np.percentile(known, [0.5, 99.5]) if known.size else (0, 1)
    if plain_unit:
        panels = {"Conventional (no beam figure)": panels.pop(_PANELS["eta"])} | panels
    elif dose and not support.void:
        panels = {"Conventional": preview("electrons") / dose} | panels

    width = _PANEL_INCHES * max(len(panels), 2) + 1
    banner = Banner(support.verdicts, width)
    heights = [_PANEL_INCHES * panel_aspect(files.shape) + 0.7] + [2.4] * (trace is not None)
    heights = [banner.inches] * bool(support.verdicts) + heights
    figure = new_figure((width, sum(heights)), _DPI, title)
    parts = list(figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0])
    if support.verdicts:
        banner.draw(parts.pop(0))
    top, *bottom = parts
    all_axes = top.subplots(1, len(panels), squeeze=False)[0]
    for axes, (text, image) in zip(all_axes, panels.items(), strict=True):
        shown = show_image(axes, image, files.shape, (low, high), _MISSED)
        axes.set(title=text, xticks=[], yticks=[])
    unit = plain_unit or "η (electrons per particle)"
    bar = top.colorbar(shown, ax=all_axes, label=unit, pad=0.01, shrink=0.9)
    if len(panels) == 1:
        all_axes[0].set_anchor("C")
    if not support.holds("eta", frame):
        bar.set_ticks([])
        bar.set_label("no scale: see above")
    if files.pixel_size_m:
        add_scale_bar(all_axes[0], files.shape[1], files.pixel_size_m, pad=0.3, sep=3)
    if trace is not None:
        whole, detail = bottom[0].subplots(1, 2, width_ratios=[2, 1])
        _plot_beam(whole, trace, slice(0, None, math.ceil(trace.points / _TRACE_POINTS)))
        middle, span = trace.middle, max(min(_TRACE_POINTS, trace.points // 8), 1)
        _plot_beam(detail, trace, slice(middle, middle + span))
        gaps = " (gaps: not measured)" * trace.has_gaps
        whole.set(title=f"Beam{gaps}", ylabel="λ (particles per visit)")
        detail.set(title="Detail")
        whole.legend(ncols=3, fontsize="small", loc="upper right")
    figure.savefig(path)


def _plot_beam(axes: Axes, trace: BeamTable, points: slice) -> None:
    table = trace.table(points)
    x = np.arange(*points.indices(trace.points)) * trace.pixels_per_point
    if "true_lam" in table:
        axes.plot(x, table["true_lam"], color="0.25", linewidth=0.7, label="truth")
    axes.plot(x, table["lam"], color="C1", linewidth=0.8, label="estimate")
    if "lam_sd" in table:
        band = table["lam"] + 1.96 * np.outer([-1, 1], table["lam_sd"])
        axes.fill_between(x, *band, color="C1", alpha=0.25, linewidth=0, label="95 % band")
    axes.set_xlabel("pixel, in order of acquisition")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params(axis="x", nbins=5)
    axes.margins(x=0)
