"""Band-limited interpolation, for a dwell that is not a whole number of samples."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.compiled.jit import kernel

# This windowed sinc is flat to 0.1 % up to 0.9 of the Nyquist frequency, so pulses keep their
# shape, and white noise keeps its standard deviation within 2 %.
TAPS = 64
_KAISER_BETA = 6.5
_PHASES = 512
_RAIL_REPEATS = 3  # an extreme that recurs this often is where the signal clips


@cache
def _table() -> NDArray[np.float32]:
    """The taps for each fraction of a sample, from 0 to 1."""
    distance = np.arange(1 - TAPS // 2, TAPS // 2 + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    taps = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(1 - (2 * distance / TAPS) ** 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel(reduces=True)
def _interpolate(samples: Any, table: Any, first: float, step: float, out: Any) -> None:
    for i in range(len(out)):
        position = first + i * step
        whole = int(position)
        taps = table[int((position - whole) * _PHASES + 0.5)]
        near = samples[whole + 1 - TAPS // 2 :]
        total = np.float32(0)
        for k in range(len(taps)):  # a constant count is unrolled instead of vectorised
            total += taps[k] * near[k]
        out[i] = total


def resample(samples: NDArray[Any], first: float, step: float, count: int) -> NDArray[np.float32]:
    """The signal at `first`, `first + step` and so on, each at least TAPS / 2 from the ends."""
    if first < TAPS // 2 - 1 or first + (count - 1) * step >= len(samples) - TAPS // 2:
        raise ValueError(f"the positions must keep {TAPS // 2} samples from the ends")
    out = np.empty(count, np.float32)
    samples = samples.astype(np.float32)
    _interpolate(samples, _table(), float(first), float(step), out)
    for rail, limit in ((samples.max(), np.minimum), (samples.min(), np.maximum)):
        # The estimators know a clipped pulse by its flat top, which interpolation would ripple.
        if len(clipped := np.flatnonzero(samples == rail)) >= _RAIL_REPEATS:
            limit(out, rail, out=out)
            for side in (np.floor, np.ceil):
                near = side((clipped - first) / step).astype(int)
                near = near[(near >= 0) & (near < count)]
                out[near[samples[np.rint(first + near * step).astype(int)] == rail]] = rail
    return out
