"""Beam currents. Each maps ascending times, in nominal dwells, to the current over its mean."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from instrument_sim.kernels import autoregress
from instrument_sim.settings import Settings, chain_mean

Current = Callable[[np.ndarray], np.ndarray]

_SINE_PERIOD = 5000.0
# Equal AR(1) components, two to a decade of correlation time, sum to 1/f within a few percent.
_PINK_TIMES = np.logspace(1, 5, 9)
_PINK_SECONDS = np.logspace(-4, 1, 11)
_THREE_LEVELS = (0.7, 1.0, 1.3)


class Drift:
    """A stationary Gaussian AR(1) process of mean 0 and variance 1, exact for any time step."""

    def __init__(self, rng: np.random.Generator, correlation: float) -> None:
        self._rng = rng
        self._correlation = correlation
        self._time = -1.0
        self._value = rng.standard_normal()

    def __call__(self, times: np.ndarray) -> np.ndarray:
        kept = self._correlation ** np.diff(times, prepend=self._time)
        path = autoregress(self._value, kept, self._rng.standard_normal(len(times)))
        self._time, self._value = times[-1], path[-1]
        return path


class Jumps:
    """A stationary Markov chain that steps once a dwell, to any other level with equal chance."""

    def __init__(
        self, rng: np.random.Generator, levels: tuple[float, ...], leave: tuple[float, ...]
    ) -> None:
        self._rng = rng
        self._levels = np.array(levels) / chain_mean(levels, leave)
        self._leave = leave
        stays = 1 / np.array(leave)
        self._state = int(rng.choice(len(levels), p=stays / stays.sum()))
        self._until = int(rng.geometric(leave[self._state]))

    def __call__(self, times: np.ndarray) -> np.ndarray:
        path = np.empty(len(times))
        done = 0
        while True:
            end = int(times.searchsorted(self._until))
            path[done:end] = self._levels[self._state]
            if end == len(times):
                return path
            done = end
            states = len(self._levels)
            self._state = (self._state + int(self._rng.integers(1, states))) % states
            self._until += int(self._rng.geometric(self._leave[self._state]))


def make_current(settings: Settings, rng: np.random.Generator, frame_time: float) -> Current:
    """The current that `settings.current` names. It may dip below zero; the caller clips it."""
    spread = settings.variation
    match settings.current:
        case "drift":
            drift = Drift(rng, settings.correlation)
            return lambda times: 1 + spread * drift(times)
        case "jumps":
            return Jumps(rng, settings.states, settings.leave)
        case "three-levels":
            return Jumps(rng, _THREE_LEVELS, settings.leave[:1] * 3)
        case "drift-jumps":
            drift_rng, jumps_rng = rng.spawn(2)
            drift = Drift(drift_rng, settings.correlation)
            jumps = Jumps(jumps_rng, settings.states, settings.leave)
            return lambda times: (1 + spread * drift(times)) * jumps(times)
        case "ramp":
            peak = spread * math.sqrt(3)
            return lambda times: 1 + peak * (1 - 2 * np.abs(times / frame_time % 2 - 1))
        case "sine":
            peak, phase = spread * math.sqrt(2), rng.random()
            return lambda times: 1 + peak * np.sin(2 * np.pi * (times / _SINE_PERIOD + phase))
        case "pink":
            return _pink(rng, spread, _PINK_TIMES)
    return np.ones_like


def _pink(rng: np.random.Generator, spread: float, scales: np.ndarray) -> Current:
    parts = [Drift(rng.spawn(1)[0], math.exp(-1 / scale)) for scale in scales]
    each = spread / math.sqrt(len(parts))
    return lambda times: sum((each * part(times) for part in parts), np.ones_like(times))


def modulated(
    current: Current, settings: Settings, rng: np.random.Generator, dwell_s: float
) -> Current:
    """`current` multiplied by the hum, vibration and 1/f noise of `settings`, and cut off at 0."""
    lines = [(settings.vibration, settings.vibration_hz)]
    lines += [(size, settings.hum_hz * k) for k, size in enumerate(settings.hum, 1)]
    phases = rng.random(len(lines))
    noise = _pink(rng, settings.pink, _PINK_SECONDS / dwell_s) if settings.pink else np.ones_like

    def product(times: np.ndarray) -> np.ndarray:
        factor = noise(times)
        for (size, hz), phase in zip(lines, phases, strict=True):
            if size:
                factor += size * np.sin(2 * np.pi * (hz * dwell_s * times + phase))
        return np.maximum(current(times), 0.0) * np.maximum(factor, 0.0)

    return product
