"""The reference that estimates from waveforms are compared with."""

from __future__ import annotations

import numpy as np

_STEPS = 100  # each leaves well under half of the error, unless a pixel has hardly any pulses


def pulse_oracle(pulses: np.ndarray, heights: np.ndarray, lam: np.ndarray) -> np.ndarray:
    """The yield, given the true beam and every true pulse: eta = U / (M + lam exp(-eta)).

    Of several solutions it is the largest, and without pulses it is 0.

    >>> pulse_oracle(np.array([19, 0]), np.array([100.0, 0.0]), np.array([20.0, 20.0])).round(3)
    array([5.234, 0.   ])
    """
    eta = heights / np.maximum(pulses, 1)
    for _ in range(_STEPS):
        eta = heights / np.maximum(pulses + lam * np.exp(-eta), 1e-12)
    return eta
