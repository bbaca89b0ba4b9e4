"""Noise of variance 1 that is a function of the sample's number, so any stretch can be drawn."""

from __future__ import annotations

import functools
from fractions import Fraction

import numpy as np
from scipy.special import ndtri

from instrument_sim import kernels
from instrument_sim.analogue.records import Measured

_RATIO_TERMS = 1000  # resampling is then within 0.1 % of the rate asked for
_FILTER_SAMPLES = 10  # half the length of resample_poly's filter, at the lower of the two rates
# White noise is mixed into the measured, or pieces would recur exactly, as stale data do.
_WHITE_SHARE = np.float32(0.15)
_KNOTS = 16  # per correlation time; lines between them lose 1 % of the standard deviation


@functools.cache
def _quantiles() -> np.ndarray:
    """The normal distribution in equal steps of probability, and the first step again in such."""
    steps = (np.arange(kernels.QUANTILES) + 0.5) / kernels.QUANTILES
    return ndtri([steps, steps / kernels.QUANTILES]).astype(np.float32)


class WhiteNoise:
    def __init__(self, rng: np.random.Generator) -> None:
        self._key = rng.integers(2**64, dtype=np.uint64)

    def __call__(self, first: int, samples: int) -> np.ndarray:
        return kernels.white_noise(self._key, first, samples, _quantiles())


class MeasuredNoise:
    """Pulse-free pieces of measured records, resampled, and joined in a random order."""

    def __init__(self, rng: np.random.Generator, measured: Measured, rate_hz: float) -> None:
        from scipy.signal import resample_poly

        if not measured.noise.size:
            raise ValueError("the records have no stretch without pulses: use white noise")
        ratio = Fraction(rate_hz * measured.sample_s).limit_denominator(_RATIO_TERMS)
        margin = int(_FILTER_SAMPLES * max(float(ratio), 1))
        if measured.noise.shape[1] * ratio < 3 * margin:
            raise ValueError(
                f"the records' noise comes in pieces of {measured.noise.shape[1]} samples, too "
                f"short to resample to {rate_hz:g} S/s: use white noise, or longer records"
            )
        pieces = resample_poly(measured.noise, ratio.numerator, ratio.denominator, axis=1)
        pieces = pieces[:, margin:-margin]
        self._pieces = np.ascontiguousarray(pieces / np.sqrt(np.mean(pieces**2)), np.float32)
        self._key = rng.integers(2**64, dtype=np.uint64)
        self._white = WhiteNoise(rng)

    def __call__(self, first: int, samples: int) -> np.ndarray:
        measured = kernels.shuffled_noise(self._key, first, samples, self._pieces)
        return np.sqrt(1 - _WHITE_SHARE**2) * measured + _WHITE_SHARE * self._white(first, samples)


class Wander:
    """A Gaussian AR(1) process, joined by straight lines. It is drawn in consecutive stretches."""

    def __init__(self, rng: np.random.Generator, correlation_samples: float) -> None:
        self._rng = rng
        self._step = max(round(correlation_samples / _KNOTS), 1)
        self._kept = np.exp(-self._step / correlation_samples)
        self._knots = rng.standard_normal(1)
        self._first_knot = 0

    def __call__(self, first: int, samples: int) -> np.ndarray:
        new = (first + samples) // self._step + 2 - self._first_knot - len(self._knots)
        kept, noise = np.full(new, self._kept), self._rng.standard_normal(new)
        knots = np.append(self._knots, kernels.autoregress(self._knots[-1], kept, noise))
        knot, offset = divmod(first, self._step)
        self._knots, self._first_knot = knots[knot - self._first_knot :], knot
        return kernels.join_knots(self._knots, self._step, offset, samples)
