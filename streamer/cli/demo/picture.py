"""The demo's picture: the conventional image, ours and the truth, above any total and the beam."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from estimators import Geometry
from instrument_sim import Simulator
from streamer.cli.demo.score import Image, ScoredFrame
from streamer.cli.demo.total import Field
from streamer.offline.report.layout import Greys, Panel, Style, Subplot, write_result_picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPER, _INK, _FAINT, _ACCENT, _MISSED = "#11151a", "#e6eaee", "#8d99a6", "#ffb04a", "#5b2430"
_TRUE, _SECOND = "#6f8296", "#5fc4e8"
_RC = {
    "figure.facecolor": _PAPER,
    "axes.facecolor": _PAPER,
    "axes.edgecolor": "#39424c",
    "axes.labelcolor": _FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 13,
    "axes.titleweight": "bold",
    "text.color": _INK,
    "xtick.color": _FAINT,
    "ytick.color": _FAINT,
    "font.size": 11,
    "figure.constrained_layout.h_pad": 0.1,
    "figure.constrained_layout.w_pad": 0.08,
}
_STYLE = Style(panel_inches=4.1, dpi=110, missed=_MISSED, framed=False, rc=_RC)
_TRACE_PIXELS = 16_384  # enough of the beam to show its wander, and few enough to see the fit
_WAVEFORM_SAMPLES = 600  # few enough to tell pulses apart


def save_picture(path: Path, frame: ScoredFrame) -> None:
    simulator, yields = frame.simulator, frame.yields
    greys = Greys(*simulator.settings.eta_range)
    span = f"η from {greys.low:g} to {greys.high:g}"
    titles = {
        "conventional": "Conventional",
        "rows": "beamtrack",
        "denoised": "beamtrack, denoised",
    }
    singles = [_scored(title, yields[kind]) for kind, title in titles.items() if kind in yields]
    rows: list[list[Panel | Subplot | None]] = [
        [*singles, Panel("Truth", frame.aimed, span, simulator.pixel_size_m)]
    ]
    if (totals := frame.totals) and (field := frame.field):
        # Each total goes below its single frame, and the shifts below the conventional image.
        titles = {"total": f"Total of {field.frames} frames", "total_denoised": "Total, denoised"}
        pooled = [
            _scored(title, totals[kind]) if kind in totals else None
            for kind, title in titles.items()
        ]
        truth = Panel(f"Truth, frame {field.first}", field.truth, span)
        rows.append([Subplot(partial(_shifts, field, simulator)), *pooled, truth])
    plots = [Subplot(partial(_trace, frame), width=len(singles))]
    if simulator.detector is not None:
        plots.insert(0, Subplot(partial(_waveform, frame)))
    write_result_picture(path, rows, plots, shape=simulator.eta.shape, greys=greys, style=_STYLE)


def _scored(title: str, image: Image) -> Panel:
    return Panel(title, image.values, f"RMSE {image.rmse:.3f}")


def _shifts(field: Field, simulator: Simulator, axes: Axes) -> None:
    frames = [shift["frame"] for shift in field.shifts]
    axes.plot(frames, field.true(simulator), color=_TRUE, linewidth=1.6, label=["true", "_"])
    for found, colour, label in zip(
        field.measured().T, (_ACCENT, _SECOND), ("down", "to the right"), strict=True
    ):
        axes.plot(frames, found, ".", color=colour, label=label)
    low, high = axes.get_ylim()
    axes.set(xlabel="frame", ylabel="pixels", ylim=(min(low, -1), max(high, 1)))
    axes.locator_params(axis="x", nbins=6, integer=True)
    axes.set_title("Shift")
    axes.legend(frameon=False)


def _waveform(frame: ScoredFrame, axes: Axes) -> None:
    samples = frame.last_sweep.ravel()[:_WAVEFORM_SAMPLES]
    microseconds = np.arange(len(samples)) * 1e6 / frame.simulator.sample_rate_hz
    label = f"the detector's signal at {frame.simulator.current_pa:.3g} pA"
    axes.plot(microseconds, samples, color=_INK, linewidth=0.8, label=label)
    axes.set(xlabel="µs", ylabel="sample", xlim=(0, microseconds[-1]))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 0.98), frameon=False, borderpad=0)


def _trace(frame: ScoredFrame, axes: Axes) -> None:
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
