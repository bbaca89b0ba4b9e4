"""AC coupling so slow that single pulses do not show it, and coupling that the user states.

Behind a capacitor the baseline sinks at the rate of the signal over the time constant. So the
level between the pulses falls further across a span that holds more of them. Long spans show this
best unless the baseline wanders, so several are tried. The pulses serve as an instrumental
variable for the signal, since they hold none of the wander.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from estimators.compiled.jit import Array
from estimators.pulses.calibration.finder import Finder, Fitted
from estimators.pulses.calibration.level import Blocks

# In the finder's blocks. Each span is a whole number of the first.
_SPANS = (4, 16, 64, 128)
_FEWEST_STEPS = 30
# In standard errors: a droop that counts, and a departure from what was stated.
_SIGNIFICANT = 5.0
# The relative error of a measured time constant beyond chance, and that of a data sheet's.
_LEAST_ERROR, _STATED_ERROR = 0.05, 0.1
# Coupling faster than this many blocks has shaped the fit of the pulses, and stays as it was found.
_FAST_BLOCKS = 30
# With less noise than this many of the digitiser's steps, rounding hides a slow droop or mimics it.
_LEAST_NOISE = 0.25


class Coupling(NamedTuple):
    """The inverse of the time constant and its standard error, per second. DC coupling is 0."""

    rate: float
    error: float

    @property
    def time_s(self) -> float | None:
        return 1 / self.rate if self.rate else None

    @property
    def time_error_s(self) -> float:
        return math.hypot(self.error, _LEAST_ERROR * self.rate) / self.rate**2

    @property
    def slowest_s(self) -> float:
        """The longest time constant that the record would surely have shown."""
        return 1 / ((_SIGNIFICANT + 2) * self.error) if self.error else math.inf


class Spans(NamedTuple):
    """Sums over the quiet samples of short spans, as [row, span], and the pulses in each span.

    `signal` and `charge` are the integrals, from the start of the row, of the signal as it was
    recorded and of its pulses.
    """

    quiet: Array
    level: Array
    signal: Array
    charge: Array
    time: Array
    pulses: Array

    @classmethod
    def of(cls, finder: Finder, fit: Fitted) -> Spans:
        span = _SPANS[0] * finder.block
        own = np.s_[:, : fit.signal.shape[1] // span * span]
        level = (fit.baseline + fit.residual)[own]
        signal, quiet = fit.signal[own], np.ascontiguousarray(fit.quiet[own])
        if not signal.size:
            return cls(*np.zeros((len(cls._fields), 0, 0)))
        recorded = lfilter([0, 1], [1, _undone(finder) - 1], signal, axis=1)
        pulses = signal - level
        blocks = [
            Blocks.of(np.ascontiguousarray(values, np.float32), quiet, span)
            for values in (level, recorded, np.cumsum(pulses, axis=1, dtype=float))
        ]
        weight, time = blocks[0].weight, blocks[0].time
        means = [each.mean for each in blocks] + [(time + np.arange(time.shape[1])) * span]
        held = pulses.reshape(len(pulses), -1, span).sum(axis=2, dtype=float)
        return cls(*[weight, *(weight * mean for mean in means), held])

    def steps(self, joined: int) -> Array:
        """Return the weight of each step from one longer span to the next, and its changes."""
        rows, count = self.quiet.shape[0], self.quiet.shape[1] // joined
        sums = np.array(self)[:, :, : count * joined].reshape(len(self), rows, count, joined).sum(3)
        before, after = sums[0, :, :-1], sums[0, :, 1:]
        weight = before * after / np.maximum(before + after, 1)
        sums[1:-1] /= np.maximum(sums[0], 1)
        return np.vstack([weight[weight > 0], np.diff(sums[1:])[:, weight > 0]])


def measure_coupling(finder: Finder, spans: list[Spans], error_s: float) -> Coupling:
    """`error_s` is that of the time constant which the finder has undone, if it has one."""
    working_s = finder.response.decimation / finder.response.sample_rate_hz
    undone = _undone(finder)
    known = Coupling(undone / working_s, error_s * (undone / working_s) ** 2)
    if undone * finder.block * _FAST_BLOCKS > 1:
        return known
    if finder.response.detector.noise < _LEAST_NOISE * finder.response.detector.resolution:
        return known if undone else Coupling(0.0, math.inf)
    steps = (np.hstack([each.steps(span // _SPANS[0]) for each in spans]) for span in _SPANS)
    slope, error = min(map(_slope, steps), key=lambda fit: fit[1])
    found = Coupling((undone - slope) / working_s, error / working_s)
    return known if undone and known.error < found.error else found


def settle(measured: Coupling, stated_s: float | None) -> tuple[Coupling, tuple[str, ...]]:
    """Return the coupling that counts, and a warning if the record contradicts what was stated."""
    seen = measured.rate > _SIGNIFICANT * measured.error
    shown = measured if seen else measured._replace(rate=0.0)
    if stated_s is None:
        return shown, ()
    stated = Coupling(1 / stated_s, _STATED_ERROR / stated_s)
    if abs(measured.rate - stated.rate) < _SIGNIFICANT * math.hypot(measured.error, stated.error):
        return (measured if seen and measured.error < stated.error else stated), ()
    found = f"one of {shown.time_s:.2g} s" if seen else "none so fast"
    return shown, (
        f"The coupling time given, {stated_s:g} s, was not used: the record shows {found}. Check "
        "the figure and its unit.",
    )


def _undone(finder: Finder) -> float:
    """The rate of the coupling that the finder undoes, per working sample."""
    response, time_s = finder.response, finder.response.detector.coupling_time_s
    return response.decimation / response.sample_rate_hz / time_s if time_s else 0.0


def _slope(steps: Array) -> tuple[float, float]:
    """Return the change of the level per integral of the signal, and its standard error."""
    quiet, level, signal, charge, time, pulses = steps
    if len(quiet) < _FEWEST_STEPS:
        return 0.0, math.inf
    # Pulses that were missed lift the level where pulses crowd, which is no droop.
    others = np.stack([time, pulses], axis=1)
    weight = quiet
    for _ in range(3):
        root = np.sqrt(weight)[:, None]
        columns = root * np.stack([level, signal, charge], axis=1)
        y, x, z = (columns - root * others @ (np.linalg.pinv(root * others) @ columns)).T
        if not z @ x > 0:
            return 0.0, math.inf
        slope = float(z @ y / (z @ x))
        residual = y - slope * x
        # Huber's weights, against steps of the baseline and pick-up that was missed.
        size = np.abs(residual) * np.sqrt(quiet / weight) + 1e-30
        weight = quiet * np.minimum(4 * np.median(size) / size, 1)
    return slope, math.sqrt(((z * residual) ** 2).sum()) / float(z @ x)
