"""Pulse shapes as tables of (shapes, phases, samples).

A pulse that starts between two samples takes the row of its phase. Row p holds the pulse at
(p + 1/2) / phases samples after its start, and at every whole sample from there on.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import lambertw

from instrument_sim.analogue.detector import Analogue

# t e^(1-t) takes each value twice, once on each real branch of Lambert's W.
_HALF_HEIGHT = -(0.5 ** (1 / 3)) / math.e
_WIDTH = float((lambertw(_HALF_HEIGHT, 0) - lambertw(_HALF_HEIGHT, -1)).real)
_END = 7.0  # in peaking times; the built-in pulse is then at 5e-6 of its peak
_PHASES = 256  # places a pulse within 0.002 of a sample
_FEWEST_PHASES = 16  # within 0.03 of a sample, for a table that holds many shapes
_TABLE_VALUES = 2**19  # 2 MB, which a processor's cache can hold
_LONGEST = 2**16  # samples in a pulse; every particle costs that many additions
_RINGING_CYCLES = 0.17  # per sample: 17 MHz at 100 MS/s, and in step with no usual dwell
_RINGING_DECAY = 20.0  # samples, so that a burst has a few cycles, as a switching supply's has
_RINGING_END = 8 * _RINGING_DECAY  # the burst is then at 3e-4 of its amplitude


def built_in_pulse(time_s: np.ndarray, width_s: float) -> np.ndarray:
    """(t e^(1-t))^3, which starts at time 0, peaks at 1 and is `width_s` wide at half height."""
    t = np.maximum(time_s, 0) * (_WIDTH / width_s)
    return (t * np.exp(1 - t)) ** 3


def pulse_table(detector: Analogue, rate_hz: float) -> np.ndarray:
    measured, width_s = detector.measured_pulses, detector.pulse_width_s
    if measured is None:
        length = _END / _WIDTH * width_s * rate_hz
        return _table(lambda times: built_in_pulse(times / rate_hz, width_s), length)
    known = np.arange(measured.pulses.shape[1]) * measured.pulse_step_s * rate_hz
    curves = make_interp_spline(known, measured.pulses, k=1, axis=1)
    return _table(
        lambda times: curves(times) * (times < known[-1]), known[-1], len(measured.pulses)
    )


def pickup_table() -> np.ndarray:
    """A damped sine of amplitude 1."""

    def ringing(times: np.ndarray) -> np.ndarray:
        return np.sin(2 * np.pi * _RINGING_CYCLES * times) * np.exp(-times / _RINGING_DECAY)

    return _table(ringing, _RINGING_END)


def _table(curve: Callable[[np.ndarray], np.ndarray], length: float, shapes: int = 1) -> np.ndarray:
    if length > _LONGEST:
        raise ValueError(
            f"a pulse would last {length:,.0f} samples, and the most is {_LONGEST:,}: "
            "give a narrower pulse, in seconds, or a lower sample rate"
        )
    samples = math.ceil(length)
    phases = min(max(_TABLE_VALUES // (shapes * samples), _FEWEST_PHASES), _PHASES)
    times = (np.arange(phases)[:, None] + 0.5) / phases + np.arange(samples)
    return np.ascontiguousarray(curve(times), np.float32).reshape(shapes, phases, samples)
