"""The report's charts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from streamer.saving.report.plot import Axis, Plot
from streamer.saving.report.result import ScanResult
from streamer.saving.report.trace import Points
from streamer.saving.report.units import exact, power_of_ten, si

# A steady beam should look steady: the axis spans at least this share of its mean.
_LEAST_SPAN = 0.2
# Likewise a still specimen should look still.
_LEAST_PIXELS = 2.0
# A nominal dose of more than so many times the mean would flatten the trace.
_FARTHEST_NOMINAL = 5
_MOST_DOTS = 64
_FLOOR = "counting noise"


def beam(result: ScanResult) -> Plot | None:
    figures, points = result.summary["beam"], result.digest.trace.points(result.support)
    if not (figures and figures["trusted"] and points and np.isfinite(points.mean).any()):
        return None
    x, edges = _scan_axis(result, points)
    middles = (edges[1:] + edges[:-1]) / 2
    nominal = result.summary["settings"].get("dose")
    if nominal and nominal > _FARTHEST_NOMINAL * figures["mean"]:
        nominal = None
    values = np.concatenate([points.least, points.most, [nominal or np.nan]])
    y = Axis.around("λ, particles per visit", values, _LEAST_SPAN * figures["mean"])
    plot = Plot("Beam trace", x, y._replace(low=max(y.low, 0)))
    plot.stretches("missing", edges, points.missing, "no data")
    plot.stretches("held", edges, points.held_back, "held back by a verdict")
    plot.stretches("assumed", edges, points.assumed == 1, "assumed, not measured")
    plot.stretches("partly", edges, (points.assumed > 0) & (points.assumed < 1), "partly assumed")
    plot.band("first", middles, points.least, points.most, "range")
    plot.line("first", middles, points.mean, "mean")
    if nominal:
        plot.line("guide", [x.low, x.high], [nominal] * 2, "nominal")
    return plot


def spectrum(found: dict[str, Any]) -> Plot | None:
    frequency, density = found["frequency_hz"], found["density"]
    if len(frequency) < 2:
        return None
    x = Axis.decades("frequency" + _proviso(found), frequency, _in("Hz"))
    y = Axis.decades("of the relative current, in 1/Hz", [*density, *found["floor"]], power_of_ten)
    lines = [each for each in found["features"] if each["frequency_hz"] is not None]
    plot = Plot("Spectrum", x, y._replace(high=y.high * (y.high / y.low) ** (0.15 * bool(lines))))
    plot.line("guide", frequency, found["floor"], _FLOOR)
    plot.line("first", frequency, density, "beam and counting noise")
    at = [each["frequency_hz"] for each in lines]
    heights = [_peak(frequency, density, hertz) for hertz in at]
    plot.dots("found", at, heights, "named below")
    for hertz, height in zip(at, heights, strict=True):
        plot.label(hertz, height, si(hertz, "Hz"))
    return plot


def _proviso(found: dict[str, Any]) -> str:
    return "" if found["timed"] else ", if there is no flyback"


def _peak(frequency: list[float], density: list[float], hertz: float) -> float:
    """The higher of the two points on either side of a line."""
    after = int(np.searchsorted(frequency, hertz))
    return max(density[max(after - 1, 0) : after + 1])


def allan(found: dict[str, Any]) -> Plot | None:
    if len(tau := found["tau_s"]) < 2:
        return None
    deviation, floor = 100 * np.array([found["allan"], found["allan_floor"]], float)
    x = Axis.decades("averaging time" + _proviso(found), tau, _in("s"))
    plot = Plot("Allan deviation", x, Axis.decades("% of the current", [deviation, floor], exact))
    plot.line("guide", tau, floor, _FLOOR)
    plot.line("first", tau, deviation, "beam and counting noise")
    plot.dots("first", tau, deviation)
    return plot


def shifts(result: ScanResult) -> Plot | None:
    kept = [each for each in result.digest.shifts.kept if each.pooled]
    if len(kept) < 2 or not result.summary["shifts"]:
        return None
    # Frames are counted from the first, since their numbers may be too large for a float.
    first = kept[0].frame
    frames = np.array([each.frame - first for each in kept], float)
    table = np.array([[e.dy, e.dx, e.dy_sd, e.dx_sd] for e in kept], float).T
    values, margins = table[:2], 1.96 * table[2:]
    x = Axis("frame", -0.5, frames[-1] + 0.5, False, lambda at: f"{first + round(at):,}", 1)
    y = Axis.around(
        "in pixels, with 95 % bands", [values, values - margins, values + margins], _LEAST_PIXELS
    )
    plot = Plot("Shift of the specimen", x, y)
    edges = np.concatenate([[x.low], (frames[1:] + frames[:-1]) / 2, [x.high]])
    unknown = np.isnan(margins)
    plot.stretches("assumed", edges, unknown.all(0), "assumed, not measured")
    plot.stretches("partly", edges, unknown.any(0) & ~unknown.all(0), "assumed in one direction")
    jumps = np.flatnonzero(np.diff([each.field for each in kept])) + 1
    at = np.repeat(edges[jumps], 3)
    plot.line("guide", at, np.tile([y.low, y.high, np.nan], len(jumps)), "another field")
    places = np.insert(frames, jumps, np.nan)
    for k, (style, key) in enumerate([("first", "dy, down"), ("second", "dx, to the right")]):
        value, margin = (np.insert(each[k], jumps, np.nan) for each in (values, margins))
        plot.band(style, places, value - margin, value + margin)
        plot.line(style, places, value, key)
        if len(kept) <= _MOST_DOTS:
            plot.dots(style, places, np.where(np.isnan(margin), np.nan, value))
    return plot


def _scan_axis(result: ScanResult, points: Points) -> tuple[Axis, np.ndarray]:
    scan = result.summary["scan"]
    sweep_s = scan["width"] * scan["dwell_s"] + scan["flyback_s"] if scan["dwell_s"] else 0
    frame_s = scan["height"] * scan["line_repeats"] * sweep_s
    if result.digest.tally.dwell_is_scaled or not 1e-12 < frame_s < 1e12:
        return Axis("frames scanned", 0, points.edges[-1]), points.edges
    edges = points.edges * frame_s
    title = "time of scanning, without pauses"
    return Axis(title, 0, edges[-1], label=_in("s")), edges


def _in(unit: str) -> Callable[[float], str]:
    return lambda value: si(value, unit, given=True) if value else "0"
