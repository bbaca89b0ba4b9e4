"""What a capture holds, with a guess at which channel is which."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from streamer.offline.captures.buffer import CHUNK, RecordBuffer, SampleBuffer
from streamer.offline.captures.capture import Capture
from streamer.offline.captures.sync.edges import Edges
from streamer.offline.captures.sync.learning import LINE_EDGES, LONGEST_LOOK, overview, sharpened
from streamer.offline.captures.sync.lines import LineSync, fit_period
from streamer.offline.captures.sync.noise import is_busy, swings
from streamer.offline.captures.sync.shape import SignalShape, find_shape, is_generated
from streamer.offline.readers.capture_options import CaptureOptions

_FIRST_LOOK = 4 * CHUNK
_TIMED_SWEEPS = 1000
_FEWEST_SWEEPS = 3
_LONGEST_LINE = 2**23  # samples: 4096 pixels of 20 microseconds at 100 MS/s


def survey(capture: Capture, options: CaptureOptions) -> dict[str, Any]:
    """A description that JSON can hold; docs/reference/results.md lists its keys."""
    record = max(capture.segments, key=len)
    signals, shapes = [], {}
    for channel, name in enumerate(capture.channels):
        buffer = RecordBuffer(capture, record)
        signal, shape = _signal(buffer, channel, len(record))
        signals.append({"name": name, **signal})
        if shape is not None and shape.kind != "triangle":
            shapes[channel] = shape

    line = _line_signal(capture, shapes, options)
    period = None if line is None else _period(RecordBuffer(capture, record), line, shapes[line])
    slower = [c for c, shape in shapes.items() if (shape.period or math.inf) > 1.9 * (period or 0)]
    frame = next(iter(slower), None)
    if options.frame_sync is not None:
        stated = capture.index(options.frame_sync, "--frame-sync")
        frame = stated if stated in slower else frame
    detectors = [c for c, signal in enumerate(signals) if signal["kind"] == "detector"]
    detectors = detectors or [c for c, signal in enumerate(signals) if signal["kind"] == "noise"]
    detector = max(detectors, key=lambda c: signals[c]["max"] - signals[c]["min"], default=None)
    roles = {"channel": detector, "line_sync": line, "frame_sync": frame}

    rate = capture.sample_rate_hz
    frame_period = None
    if frame is not None and shapes[frame].period:
        frame_period = _period(RecordBuffer(capture, record), frame, shapes[frame])
    return {
        "kind": "capture",
        "format": capture.format,
        "sample_rate_hz": rate,
        "samples": capture.samples,
        "channels": list(capture.channels),
        "segments": len(capture.segments),
        "samples_per_segment": len(record),
        "duration_s": rate and capture.samples / rate,
        "signals": signals,
        "suggested": {k: None if c is None else capture.channels[c] for k, c in roles.items()},
        "line_period_samples": period,
        "line_period_s": period and rate and period / rate,
        "frame_period_s": frame_period and rate and frame_period / rate,
        "lines_per_frame": period and frame_period and round(frame_period / period, 1),
        "warnings": capture.warnings,
    }


def _line_signal(
    capture: Capture, shapes: dict[int, SignalShape], options: CaptureOptions
) -> int | None:
    """The scan signal with the shortest period, and a trigger before a ramp, unless stated."""
    periods = {
        channel: shape.period
        for channel, shape in shapes.items()
        if shape.period and shape.period < _LONGEST_LINE and shape.edges >= _FEWEST_SWEEPS
    }
    if options.frame_sync is not None:
        periods.pop(capture.index(options.frame_sync, "--frame-sync"), None)
    stated = None if options.line_sync is None else capture.index(options.line_sync, "--line-sync")
    if stated in periods:
        return stated
    fastest = [c for c, period in periods.items() if period < 1.1 * min(periods.values())]
    return min(fastest, key=lambda c: shapes[c].kind != "trigger", default=None)


def _signal(
    buffer: SampleBuffer, channel: int, samples: int
) -> tuple[dict[str, Any], SignalShape | None]:
    """A short look shows a line signal or a detector. A frame signal may take a long one."""
    first, _ = overview(buffer, channel, 0, min(samples, _FIRST_LOOK))
    values, block, stop = first, 1, len(first)
    shape = find_shape(values, block)
    if stop < samples and (shape is None or shape.edges < LINE_EDGES):
        stop = min(samples, LONGEST_LOOK)
        values, block = overview(buffer, channel, 0, stop)
        shape = find_shape(values, block)
    if shape is not None and is_generated(shape, values):
        shape = sharpened(shape, buffer, channel, 0, stop, block)
        kind = shape.kind
    else:
        shape = None
        busy = is_busy(first) or swings(values)
        kind = "constant" if np.ptp(values) == 0 else "detector" if busy else "noise"
    levels = [shape.rest, shape.active] if shape else []  # which the means of a short pulse hide
    return {
        "kind": kind,
        "rising": shape and shape.rising,
        "min": float(min(first.min(), values.min(), *levels)),
        "max": float(max(first.max(), values.max(), *levels)),
    }, shape


def _period(buffer: SampleBuffer, channel: int, shape: SignalShape) -> float:
    lines = LineSync(Edges(buffer, channel, shape, 0), 0.0)
    starts = itertools.islice(lines.sweep_edges(-math.inf, lambda _: None), _TIMED_SWEEPS)
    near = itertools.takewhile(lambda edge: edge.time < LONGEST_LOOK, starts)
    gaps = [edge.gap for edge in near if edge.periods == 1]
    return fit_period(gaps)[0] if gaps else lines.period
