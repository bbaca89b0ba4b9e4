"""Scan signals with known sweeps, and the cutting of captures that are held in memory."""

from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from streamer import wire
from streamer.offline.captures import Capture, CaptureOptions
from streamer.offline.captures.capture import Channel
from streamer.offline.captures.cutting import Cutter
from streamer.offline.captures.notes import Notes

RATE = 1e8


@dataclass(frozen=True)
class Scan:
    """Times are in samples. `lead` comes before the first sweep, and `pause` after each frame."""

    width: int = 32
    height: int = 12
    frames: int = 2
    dwell: float = 40
    flyback: float = 171.277
    pause: float = 0.0
    lead: float = 333.4

    @property
    def sweep(self):
        return self.width * self.dwell

    @property
    def period(self):
        return self.sweep + self.flyback

    @property
    def starts(self):
        sweeps = np.arange(self.frames * self.height)
        return self.lead + sweeps * self.period + sweeps // self.height * self.pause

    @property
    def times(self):
        return np.arange(int(self.starts[-1] + self.period), dtype=float)

    @property
    def flags(self):
        return ["--size", f"{self.width}x{self.height}", "--dwell", self.dwell / RATE]

    def trigger(self, starts=None, width=60, edge=3):
        starts = np.sort(self.starts if starts is None else starts)
        knots = starts[:, None] + np.array([-edge, edge, 2 * width - edge, 2 * width + edge]) / 2
        return np.interp(self.times, knots.ravel(), np.tile([0, 1, 1, 0], len(starts)))

    def frame_trigger(self, **shape):
        return self.trigger(self.starts[:: self.height], **shape)

    def ramp(self, retrace=0.5, starts=None, length=None):
        """It falls for this share of the flyback, and rests until the next sweep."""
        starts, length = self.starts if starts is None else starts, length or self.sweep
        knots = starts[:, None] + [0, length, length + max(retrace * self.flyback, 1e-6)]
        knots = np.maximum.accumulate(knots.ravel())
        return np.interp(self.times, knots, np.tile([0, 1, 0], len(starts)))

    def frame_ramp(self):
        length = self.height * self.period - self.flyback
        return self.ramp(starts=self.starts[:: self.height], length=length)

    def detector(self, seed=0):
        """From 0 to 1, and mostly low, as pulses are."""
        return np.random.default_rng(seed).random(len(self.times), np.float32) ** 4


def noisy(signal, noise=0.02, seed=1):
    return signal + noise * np.random.default_rng(seed).standard_normal(len(signal), np.float32)


def in_memory(*signals, lengths=None):
    channels = [Channel("", lambda a, b, signal=signal: signal[a:b]) for signal in signals]
    return Capture(Path("memory"), "array", channels, lengths or [len(signals[0])], RATE)


def cut(scan, line=None, frame=None, *, span=slice(None), detector=None, lengths=None, **options):
    """Each sweep's start in the whole signal and its visits, by its number, and the warnings."""
    signals = [scan.detector() if detector is None else detector]
    flags = {"channel": 0, "size": (scan.width, scan.height)}
    for name, signal in (("line_sync", line), ("frame_sync", frame)):
        if signal is not None:
            flags[name] = len(signals)
            signals.append(signal)
    settings = wire.ScanSettings("test", 0, 0, 0, dwell_s=options.pop("dwell", scan.dwell) / RATE)
    notes = Notes()
    cutter = Cutter(settings, CaptureOptions(**flags | options), notes)
    capture = in_memory(*(signal[span] for signal in signals), lengths=lengths)
    blocks = {b.frame * scan.height + b.index // scan.width: b for b in cutter.capture(capture)}
    return SimpleNamespace(
        starts={sweep: block.time_s * RATE + (span.start or 0) for sweep, block in blocks.items()},
        visits={sweep: block.counts for sweep, block in blocks.items()},
        warnings=notes.lines(),
        settings=cutter.settings,
    )
