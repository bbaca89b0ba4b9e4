"""The report's charts."""

from __future__ import annotations

import numpy as np

from streamer.saving.report.plot import Axis, Plot
from streamer.saving.report.result import Result
from streamer.saving.report.trace import Points
from streamer.saving.report.units import exact, si

# A steady beam should look steady: the axis spans at least this share of its mean.
_LEAST_SPAN = 0.2


def beam(result: Result) -> Plot | None:
    figures, points = result.summary["beam"], result.digest.trace.points(result.support)
    if not (figures and figures["trusted"] and points and np.isfinite(points.mean).any()):
        return None
    x, edges = _scan_axis(result, points)
    middles = (edges[1:] + edges[:-1]) / 2
    nominal = result.summary["settings"].get("dose")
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


def _scan_axis(result: Result, points: Points) -> tuple[Axis, np.ndarray]:
    scan = result.summary["scan"]
    if not scan["dwell_s"]:
        return Axis("frames scanned", 0, points.edges[-1]), points.edges
    sweep_s = scan["width"] * scan["dwell_s"] + scan["flyback_s"]
    with np.errstate(over="ignore"):
        edges = points.edges * (scan["height"] * scan["line_repeats"] * sweep_s)
    if not 1e-12 < edges[-1] < 1e12:
        return Axis("frames scanned", 0, points.edges[-1]), points.edges
    title = "time of scanning, without pauses"
    return Axis(title, 0, edges[-1], label=lambda s: _seconds(s) if s else exact(0)), edges


def _seconds(value: float) -> str:
    return si(value, "s", given=True)
