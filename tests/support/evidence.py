"""Evidence on known beams, drawn without a detector."""

import numpy as np
from scipy.signal import lfilter

from estimators.beam.spectrum.analyser import SpectrumAnalyser

DOSE, WIDTH = 20.0, 500


def steady(t):
    return np.ones_like(t)


def sines(**amplitudes):
    """`hz50=0.1` is a line at 50 Hz, and `hz49_8` one at 49.8 Hz."""
    lines = {float(name[2:].replace("_", ".")): size for name, size in amplitudes.items()}
    return lambda t: 1 + sum(size * np.sin(2 * np.pi * hz * t + hz) for hz, size in lines.items())


def drift(t, spread, time_s, seed=1):
    """An Ornstein-Uhlenbeck process about 0, on a grid as fine as the visits."""
    tick = t[1] - t[0]
    at, a = np.rint(t / tick).astype(int), np.exp(-tick / time_s)
    noise = np.random.default_rng([seed, 7]).standard_normal(at[-1] + 1)
    return spread * lfilter([np.sqrt(1 - a * a)], [1, -a], noise, zi=noise[:1])[0][at]


def evidence(beam, seconds, dwell_s=2e-5, flyback=0, pause=0, exposure=1.0, bias=0.0, seed=0):
    """The arguments of `add`. `exposure` and `bias` repeat with each frame of 100 lines."""
    index = np.arange(round(seconds / dwell_s / (1 + flyback / WIDTH + pause / WIDTH / 100)))
    step = 1.0 + flyback * (index % WIDTH == 0) + pause * (index % (100 * WIDTH) == 0)
    step[0] = 1.0
    exposure, bias = (np.resize(each, len(index)) for each in (exposure, bias))
    lam = DOSE * beam(step.cumsum() * dwell_s).clip(0)
    count = np.random.default_rng(seed).poisson(exposure * lam * (1 + bias)).astype(float)
    return step, np.ones(len(index)), count, exposure, lam * (1 + 20 * bias)


def analysed(beam, seconds, dwell_s=2e-5, **keys):
    analyser = SpectrumAnalyser(dwell_s)
    analyser.add(*evidence(beam, seconds, dwell_s, **keys))
    return analyser.finish()
