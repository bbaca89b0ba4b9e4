"""The demo's picture: the conventional image, ours and the truth, above any total and the beam."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators import Geometry
from instrument_sim import Simulator
from streamer.cli.demo.score import Image, ScoredFrame
from streamer.cli.demo.total import Field
from streamer.offline.report.drawing import add_scale_bar, new_figure, panel_aspect, show_image

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPER, _INK, _FAINT, _ACCENT, _MISSED = "#11151a", "#e6eaee", "#8d99a6", "#ffb04a", "#5b2430"
_TRUE, _SECOND = "#6f8296", "#5fc4e8"
_STYLE = {
    "figure.facecolor": _PAPER,
    "axes.facecolor": _PAPER,
    "axes.edgecolor": "#39424c",
    "axes.labelcolor": _FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "text.color": _INK,
    "xtick.color": _FAINT,
    "ytick.color": _FAINT,
    "font.size": 11,
    "figure.constrained_layout.h_pad": 0.1,
    "figure.constrained_layout.w_pad": 0.08,
}
_TRACE_PIXELS = 16_384  # enough of the beam to show its wander, and few enough to see the fit
_WAVEFORM_SAMPLES = 600  # few enough to tell pulses apart


def save_picture(path: Path, frame: ScoredFrame) -> None:
    from matplotlib import rc_context

    simulator, yields, totals = frame.simulator, frame.yields, frame.totals
    panels = [("Conventional", yields["conventional"]), ("beamtrack", yields["rows"])]
    if "denoised" in yields:
        panels.append(("beamtrack, denoised", yields["denoised"]))
    panels.append(("Truth", Image(frame.aimed, frame.aimed)))
    tall = 4 * panel_aspect(simulator.eta.shape)
    heights = [tall + 0.55] * (2 if totals else 1) + [2.35]

    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = new_figure((4.1 * len(panels), sum(heights)), dpi=110)
        grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
        above, *between, below = (figure.add_subfigure(grid[k]) for k in range(len(heights)))
        for axes, (title, image) in zip(above.subplots(1, len(panels)), panels, strict=True):
            _panel(axes, title, image, simulator)
        if simulator.pixel_size_m:
            _scale_bar(axes, simulator.width, simulator.pixel_size_m)
        if totals and frame.field:
            _total_row(between[0].subfigures(1, len(panels)), totals, frame.field, simulator)
        if simulator.detector is None:
            _trace(below.subplots(), frame)
        else:
            left, right = below.subplots(1, 2, width_ratios=(1, len(panels) - 1))
            _waveform(left, frame)
            _trace(right, frame)
        figure.savefig(path)


def _panel(axes: Axes, title: str, image: Image, simulator: Simulator) -> None:
    low, high = simulator.settings.eta_range
    show_image(axes, image.values, image.values.shape, (low, high), _MISSED)
    axes.set_axis_off()
    axes.set_title(title, loc="left", fontweight="bold", fontsize=13)
    is_truth = image.values is image.truth
    note = f"η from {low:g} to {high:g}" if is_truth else f"RMSE {image.rmse:.3f}"
    axes.set_title(note, loc="right", color=_FAINT, fontsize=11)


def _total_row(places: Any, totals: dict[str, Image], field: Field, simulator: Simulator) -> None:
    """Each total goes below its single frame, and the shifts below the conventional image."""
    _shifts(places[0].subplots(), field, simulator)
    panels = {
        f"Total of {field.frames} frames": totals.get("total"),
        "Total, denoised": totals.get("total_denoised"),
        f"Truth, frame {field.first}": Image(field.truth, field.truth),
    }
    for place, (title, image) in zip(places[1:], panels.items(), strict=True):
        if image is not None:
            _panel(place.subplots(), title, image, simulator)


def _shifts(axes: Axes, field: Field, simulator: Simulator) -> None:
    frames = [shift["frame"] for shift in field.shifts]
    axes.plot(frames, field.true(simulator), color=_TRUE, linewidth=1.6, label=["true", "_"])
    for found, colour, label in zip(
        field.measured().T, (_ACCENT, _SECOND), ("down", "to the right"), strict=True
    ):
        axes.plot(frames, found, ".", color=colour, label=label)
    low, high = axes.get_ylim()
    axes.set(xlabel="frame", ylabel="pixels", ylim=(min(low, -1), max(high, 1)))
    axes.locator_params(axis="x", nbins=6, integer=True)
    axes.set_title("Shift", loc="left", fontweight="bold", fontsize=13)
    axes.legend(frameon=False)


def _scale_bar(axes: Axes, width: int, pixel_size_m: float) -> None:
    spacing = {"pad": 0.4, "borderpad": 0.5, "sep": 4, "size_vertical": width / 120}
    if bar := add_scale_bar(axes, width, pixel_size_m, color=_INK, label_top=True, **spacing):
        bar.patch.set(facecolor=_PAPER, alpha=0.8, linewidth=0)


def _waveform(axes: Axes, frame: ScoredFrame) -> None:
    samples = frame.last_sweep.ravel()[:_WAVEFORM_SAMPLES]
    microseconds = np.arange(len(samples)) * 1e6 / frame.simulator.sample_rate_hz
    label = f"the detector's signal at {frame.simulator.current_pa:.3g} pA"
    axes.plot(microseconds, samples, color=_INK, linewidth=0.8, label=label)
    axes.set(xlabel="µs", ylabel="sample", xlim=(0, microseconds[-1]))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 0.98), frameon=False, borderpad=0)


def _trace(axes: Axes, frame: ScoredFrame) -> None:
    beam, settings = frame.beam, frame.simulator.settings
    height, width = frame.rows, frame.simulator.width
    rows = np.arange(max(height - max(_TRACE_PIXELS // width, 1), 0), height)
    geometry = Geometry(width, height, settings.n, settings.serpentine, settings.line_repeats)
    place = rows[0] + np.arange(len(rows) * width) / width
    source = "counts" if frame.simulator.detector is None else "signal"
    estimated = f"estimated from the {source}, RMSE {beam.rmse:.2f}"
    if np.isnan(beam.rmse):
        estimated = "no estimate"
    axes.axhline(settings.dose, color=_FAINT, linewidth=1, linestyle=":", label="nominal")
    for image, colour, thickness, label in (
        (beam.truth, _TRUE, 1.6, "true beam"),
        (beam.values, _ACCENT, 1.0, estimated),
    ):
        in_time = geometry.in_scan_order(rows[0], image[rows])
        axes.plot(place, in_time, color=colour, linewidth=thickness, label=label)
    axes.set(xlabel="row", ylabel="λ, particles / visit", xlim=(rows[0], height))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 0.98), ncols=3, frameon=False, borderpad=0)
