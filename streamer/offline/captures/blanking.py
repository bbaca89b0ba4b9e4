"""Where the beam is on within a line, which a trigger does not tell but the detector can."""

from __future__ import annotations

import numpy as np

from streamer.offline.captures.buffer import SampleBuffer
from streamer.offline.captures.raster import Raster
from streamer.offline.captures.sync.noise import is_busy

_PARTS = 64  # into which a line period is divided
_FEWEST_SWEEPS, _MOST_SWEEPS = 4, 10
_FEWEST_SAMPLES, _MOST_SAMPLES = 16, 2**12  # of a part
# A part's variance is at least this many times the noise's if the beam is on there.
_LIT = 3.0
# The beam may stay on after the last pixel for this share of a sweep.
_OVERSCAN = 0.1
# The last pulse may outlast the beam by this much.
_LONGEST_PULSE_S = 3e-6


def doubts_about_sweep(
    buffer: SampleBuffer, channel: int, raster: Raster, edge: float, period: float
) -> list[str]:
    """A warning if the beam is blanked once in each line, but only well after the last pixel.

    A signal that ends early shows nothing, since the specimen may be dark there.
    """
    size, start = min(int(period / _PARTS), _MOST_SAMPLES), max(edge + raster.delay, buffer.first)
    sweeps = min(_MOST_SWEEPS, raster.height)
    sweeps = min(sweeps, int((buffer.reach(start + sweeps * period + 1) - start - 1) / period))
    if sweeps < _FEWEST_SWEEPS or size < _FEWEST_SAMPLES:
        return []
    firsts = (start + period * np.arange(sweeps * _PARTS) / _PARTS).astype(int).tolist()
    parts = np.stack([buffer.read(channel, first, first + size) for first in firsts])
    parts = parts.reshape(sweeps, _PARTS, size).astype(float)
    if not np.isfinite(parts).all():
        return []
    parts -= parts.mean(axis=2, keepdims=True)
    variance = np.square(parts).mean(axis=(0, 2))
    lit = variance > _LIT * variance.min()
    rises, falls = np.flatnonzero(lit & ~np.roll(lit, 1)), np.flatnonzero(~lit & np.roll(lit, 1))
    # A dim part of the specimen still has pulses.
    if len(rises) != 1 or is_busy(parts[:, variance.argmin()].ravel()):
        return []
    on, off = (int(each[0]) * period / _PARTS for each in (rises, falls))
    if not off:
        off = period
    if on > off:  # it came on before the first pixel
        on -= period
    allowed = max(_OVERSCAN * raster.sweep, _LONGEST_PULSE_S * raster.rate_hz) + period / _PARTS
    # A signal that begins late as well may be that of a hole at the left, with no blanking at all.
    is_shifted = abs(off - on - raster.sweep) <= allowed and off < period
    if off - raster.sweep <= allowed or not (on <= period / _PARTS or is_shifted):
        return []
    times = [(raster.delay + each) / raster.rate_hz for each in (on, off, 0, raster.sweep)]
    return [
        "the detector sees the beam from about {:.2g} to {:.2g} s into each line, but the pixels "
        "are cut from {:.3g} to {:.3g} s. Unless the beam stays on after the last pixel, the image "
        "is cropped: check --size, --dwell and --line-delay".format(*times)
    ]
