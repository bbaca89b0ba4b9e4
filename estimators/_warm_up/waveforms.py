"""Compiling the kernels for waveforms ahead of the stream."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

import estimators
from estimators.compiled.jit import Array
from estimators.geometry import Geometry
from estimators.options import Options
from estimators.pulses.calibration.measure import calibrate
from estimators.pulses.detector import Detector
from estimators.pulses.health.intercept import InterceptFit
from estimators.pulses.health.limits import FIRST_LOOK
from estimators.pulses.reducer import Reducer
from estimators.pulses.stretches import Gatherer
from estimators.pulses.table import response_of, tabulate
from estimators.registry import live_estimator

_RATE_HZ, _N, _WIDTH = 1e8, 128, 64
_ROWS = FIRST_LOOK // _WIDTH  # The sweep that completes a look has a kernel of its own.
# Enough to run every kernel, though far too few for a table that could be used.
_TABLE_SAMPLES = 2**13


def warm_up_waveforms(names: Sequence[str]) -> None:
    detector = Detector(
        polarity=1,
        baseline=0,
        noise=0.05,
        electron_height=1,
        height_spread=0.5,
        pulse_width_s=4 / _RATE_HZ,
    )
    samples = _pulses()
    with contextlib.suppress(estimators.Unresolved):
        calibrate(samples, _RATE_HZ)
    table = tabulate(response_of(detector, _RATE_HZ), _N, _TABLE_SAMPLES)
    # Only thousands of visits at a low yield reach this fit. The columns are samples, S1 and S2.
    moments = np.tile(np.array([_N, 1e3, 0], np.float32), (4096, 1))
    InterceptFit(response_of(detector, _RATE_HZ), _N).gains(moments)
    for known, repeats in ((detector, 1), (detector, 2), (None, 1)):
        geometry = Geometry(_WIDTH, _ROWS, _N, line_repeats=repeats)
        reducer = Reducer(_N, _RATE_HZ, known) if known else Reducer.without_pulses(_N, "a trial")
        running = [live_estimator(name, geometry, Options(dose=2.0), reducer) for name in names]
        reducer.table, reducer.ready = table if known else None, True
        stretches = Gatherer(geometry).add(samples.reshape(-1, _N), 0, 0, 0.0, 0, 0.0)
        for stretch, sums in reducer.reduce(stretches, last=True):
            for estimator in running:
                estimator.push(sums, frame=0, index=stretch.index)
        for estimator in running:
            estimator.finish()


def _pulses() -> Array:
    rng, length = np.random.default_rng(0), _ROWS * _WIDTH * _N
    heights = (rng.random(length) < 0.01) * rng.gamma(4, 0.5, length)
    pulses = np.convolve(heights, np.exp(-0.5 * (np.arange(-8, 9) / 1.7) ** 2), "same")
    return (pulses + rng.normal(0, 0.05, length)).astype(np.float32)
