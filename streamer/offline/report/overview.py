"""One picture of a result: its images side by side, and the beam beneath them."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.offline.report.beam_table import BeamTable
from streamer.offline.report.layout import Greys, Panel, Style, Subplot, write_result_picture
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
_STYLE = Style(panel_inches=3.6, dpi=130, missed="#7a3b46", framed=True, rc={})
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

    row = [Panel(text, image) for text, image in panels.items()]
    row[0] = row[0]._replace(pixel_size_m=files.pixel_size_m)
    if support.holds("eta", frame):
        greys = Greys(low, high, plain_unit or "η (electrons per particle)")
    else:
        greys = Greys(low, high, "no scale: see above", has_numbers=False)
    plots = []
    if trace is not None:
        plots = [
            Subplot(partial(_plot_whole, trace), width=2),
            Subplot(partial(_plot_detail, trace)),
        ]
    write_result_picture(
        path,
        [row],
        plots,
        shape=files.shape,
        greys=greys,
        style=_STYLE,
        title=title,
        verdicts=support.verdicts,
    )


def _plot_whole(trace: BeamTable, axes: Axes) -> None:
    _plot_beam(axes, trace, slice(0, None, math.ceil(trace.points / _TRACE_POINTS)))
    gaps = " (gaps: not measured)" * trace.has_gaps
    axes.set(title=f"Beam{gaps}", ylabel="λ (particles per visit)")
    axes.legend(ncols=3, fontsize="small", loc="upper right")


def _plot_detail(trace: BeamTable, axes: Axes) -> None:
    span = max(min(_TRACE_POINTS, trace.points // 8), 1)
    _plot_beam(axes, trace, slice(trace.middle, trace.middle + span))
    axes.set(title="Detail")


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
