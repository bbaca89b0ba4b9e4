"""One picture of a calibration: the mean pulse, the heights with their fit, and the noise."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from estimators import Calibration
from estimators.pulses.detector import LEAD, STEPS_PER_WIDTH
from streamer.offline.calibration.report import time_unit
from streamer.offline.report.drawing import in_units, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES, _DPI = (13, 4.2), 110


def write_picture(path: Path, title: str, found: Calibration, sample_rate_hz: float) -> None:
    figure = new_figure(_INCHES, _DPI, title)
    pulse, heights, noise = figure.subplots(1, 3)
    _plot_pulse(pulse, found)
    _plot_heights(heights, found)
    _plot_noise(noise, found, sample_rate_hz)
    figure.savefig(path, format="png")


def _plot_pulse(axes: Axes, found: Calibration) -> None:
    detector = found.detector
    size, unit = time_unit(detector.pulse_width_s)
    widths = np.arange(len(detector.pulse)) / STEPS_PER_WIDTH - LEAD
    times = widths * detector.pulse_width_s / size
    when, values = found.examples[:, 0].ravel() / size, found.examples[:, 1].ravel()
    axes.plot(when, values, ".", color="0.6", markersize=2.5, label="samples of single pulses")
    axes.plot(times, detector.pulse, color="C1", label="mean")
    axes.axhline(0, color="0.25", linewidth=0.6)
    axes.set(title="Pulse", xlabel=f"time ({unit})", xlim=(times[0], times[-1]))
    axes.set_ylabel("share of its height" + ", turned upright" * (detector.polarity < 0))
    axes.legend(fontsize="small", loc="upper right", markerscale=2)


def _plot_heights(axes: Axes, found: Calibration) -> None:
    edges, counts, expected, single = found.heights
    middles = (edges[1:] + edges[:-1]) / 2
    height, error = found.detector.electron_height, found.detector.uncertainty["electron_height"]
    axes.stairs(counts, edges, fill=True, color="0.8", label="measured")
    axes.plot(middles, expected, color="C1", label="fit")
    axes.plot(middles, single, "--", color="C0", label="its single electrons")
    axes.axvline(height, color="C0", linewidth=0.8, label="electron height")
    axes.axvspan(height - error, height + error, color="C0", alpha=0.15, linewidth=0)
    axes.set(title="Pulse heights", xlabel="height (units of the samples)", ylabel="pulses")
    axes.set(yscale="log", xlim=(0, edges[-1]), ylim=(0.7, 3 * max(counts.max(), expected.max())))
    axes.legend(fontsize="small", loc="upper right")


def _plot_noise(axes: Axes, found: Calibration, sample_rate_hz: float) -> None:
    power, noise, band = found.noise_power, found.detector.noise, sample_rate_hz / 2
    axes.set(title="Noise between the pulses", xlabel="frequency", xlim=(0, band))
    axes.set_ylabel("units of the samples / √Hz")
    axes.xaxis.set_major_formatter(in_units("Hz"))
    axes.locator_params(axis="x", nbins=5)
    if not len(power) or not noise:
        why = "too little quiet signal for a spectrum" if noise else "there is none"
        axes.text(0.5, 0.5, why, ha="center", transform=axes.transAxes)
        return
    white = noise / np.sqrt(band)
    density = white * np.sqrt(power / power.mean())
    axes.plot(np.linspace(0, band, len(power)), density, color="C1", label="measured")
    axes.axhline(white, color="0.25", linestyle=":", label="white noise of the same size")
    axes.set_ylim(0, 1.4 * density.max())
    axes.legend(fontsize="small", loc="upper right")
