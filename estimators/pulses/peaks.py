"""Peaks as the published pulse-counting method finds them: in the signal as it comes."""

from __future__ import annotations

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.pulses.buffers import Sharpened
from estimators.pulses.response import Response
from estimators.pulses.sums import Sums

# The published threshold and dead time: 0.07 V at 0.163 V per electron, and 130 ns, which is
# taken to go with pulses 160 ns wide.
THRESHOLD, DEAD_WIDTHS = 0.43, 0.8125
# Noise would split a flat top into many peaks. So this share of a pulse's width is averaged, and a
# peak must stand out by this many standard deviations of what noise is left.
_SMOOTHING, _PROMINENCE = 0.2, 3.5


def add_peaks(response: Response, stretch: Sharpened, n: int, out: Sums) -> None:
    """Count and sum the peaks of each visit's own particles into `out`."""
    mean = response.bank.mean(axis=0)
    length = max(round(_SMOOTHING * response.width), 1)
    box = np.full(length, 1 / length, np.float32)
    if len(stretch.signal) < length:
        return
    smooth = np.convolve(stretch.signal, box, "valid")
    smooth -= stretch.baseline_at(np.arange(len(smooth))).astype(np.float32)
    # Pulses are scaled to their true peak, which sampling and averaging both lower.
    loss = float(np.mean([np.convolve(pulse, box).max() for pulse in response.bank[::8]]))
    delay = int(np.convolve(mean, box, "valid").argmax()) - response.lead
    prominence = _PROMINENCE * response.noise / length**0.5
    per_sample = response.decimation / n
    _find(smooth / np.float32(loss), prominence, delay, per_sample, out.peaks, out.peak_heights)


@kernel
def _find(
    signal: Array, prominence: float, delay: int, per_sample: float, peaks: Array, heights: Array
) -> None:
    rising, extreme, place = False, signal[0], 0
    for t in range(len(signal)):
        value = signal[t]
        if (value > extreme) == rising:
            extreme, place = value, t
        elif abs(value - extreme) > prominence:
            if rising and extreme > THRESHOLD and place >= delay:
                k = min(int((place - delay) * per_sample), len(peaks) - 1)
                peaks[k] += 1.0
                heights[k] += extreme
            rising, extreme, place = not rising, value, t
