"""Pulse width, noise and polarity, from short windows of the signal.

By Campbell's theorem the signal's power spectrum is a multiple of one pulse's, plus that of the
noise, however the pulses pile up and whatever their heights. Fitting it needs neither the beam
nor the gain, and stays true when the detector is far from its file.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from estimators.compiled.jit import Array
from estimators.pulses.response import Response

WINDOW = 256  # working samples
_FEWEST_WINDOWS = 8
_TAPER = np.hanning(WINDOW + 1)[:-1].astype(np.float32)
# The spectrum is averaged in bands of so many frequencies, of which about half are independent.
# The lowest band is left out, since the specimen's contrast and the baseline's wander lie there.
_BAND, _INDEPENDENT = 4, 2.0
# The widths that are tried, over the file's.
_STEP = 0.02
_WIDTHS = np.exp(_STEP * np.arange(-80, 81))
# How well a file gives the power of the pulses and of the noise in one band.
_PULSE_ERROR, _NOISE_ERROR = 0.2, 0.1
# A window with this many times the high-frequency power of its calmer neighbours holds a burst.
_BURST, _NEIGHBOURS = 2.0, 4


class Figure(NamedTuple):
    value: float
    sd: float


UNKNOWN = Figure(math.nan, math.inf)


class Shape(NamedTuple):
    """`width` and `noise` are over the file's. `skewness` is negative if pulses go down."""

    width: Figure = UNKNOWN
    noise: Figure = UNKNOWN
    skewness: Figure = UNKNOWN


class SpectrumFit:
    def __init__(self, response: Response) -> None:
        cycles = np.linspace(0, 0.5, len(response.power_spectrum))
        logarithm = np.log(response.power_spectrum / response.power_spectrum[0] + 1e-30)
        self._pulses = _expected(np.exp(np.interp(np.outer(_WIDTHS, cycles), cycles, logarithm)))
        self._noise = _expected(response.noise_spectrum)

    def measure(self, windows: Array) -> Shape:
        """`windows` are rows of working samples in electron heights, in order of time."""
        if len(windows) < _FEWEST_WINDOWS:
            return Shape()
        centred = windows - windows.mean(axis=1, keepdims=True)
        spectra = rfft(centred * _TAPER)
        power = _in_bands(spectra.real**2 + spectra.imag**2) / np.sum(_TAPER**2)
        calm = _without_bursts(power[:, power.shape[1] // 4 :].mean(axis=1))
        mean = power[calm].mean(axis=0, dtype=float)
        if not mean.all():
            return Shape(noise=Figure(0.0, 0.0))
        return Shape(*self._fit(mean, int(calm.sum())), _skewness(centred))

    def _fit(self, power: Array, windows: int) -> tuple[Figure, Figure]:
        """Weighted least squares for both amplitudes at each width, and then the best width."""
        chance = 1 / (windows * _INDEPENDENT)
        variance = np.full(len(power), chance + _PULSE_ERROR**2)
        pulses, noise = self._pulses / power, self._noise / power
        for _ in range(2):
            weight = 1 / variance
            pp, pn, nn = pulses**2 @ weight, pulses @ (noise * weight), noise**2 @ weight
            p, n = pulses @ weight, noise @ weight
            loud = np.clip((pp * n - pn * p) / np.maximum(pp * nn - pn**2, 1e-300), 0, n / nn)
            tall = np.maximum(p - loud * pn, 0) / pp
            misfit = weight.sum() - tall * p - loud * n
            best = min(max(int(misfit.argmin()), 1), len(_WIDTHS) - 2)
            own, rest = tall[best] * pulses[best], loud[best] * noise
            variance = chance + (_PULSE_ERROR * own) ** 2 + (_NOISE_ERROR * rest) ** 2
        # Errors come from the whole profile over the widths, since a flat one has minima that
        # mean nothing.
        scale = max(misfit[best] / (len(power) - 3), 1.0)
        likely = np.exp(-0.5 * (misfit - misfit.min()) / scale)
        likely /= likely.sum()
        width = float(likely @ _WIDTHS)
        width_sd = math.sqrt(likely @ (_WIDTHS - width) ** 2 + (_STEP * width) ** 2 / 12)
        level = float(likely @ loud)
        spread = scale * pp / np.maximum(pp * nn - pn**2, 1e-300) + (loud - level) ** 2
        upper = math.sqrt(level + math.sqrt(likely @ spread))
        return Figure(width, width_sd), Figure(math.sqrt(level), upper - math.sqrt(level))


def _expected(spectrum: Array) -> Array:
    """What tapered windows of a signal with this spectrum show in each band."""
    overlap = np.correlate(_TAPER.astype(float), _TAPER, "full")[WINDOW - 1 :]
    lags = irfft(spectrum)[..., :WINDOW] * (overlap / overlap[0])
    return np.maximum(_in_bands(2 * rfft(lags).real - lags[..., :1]), 1e-14 * lags[..., :1])


def _in_bands(power: Array) -> Array:
    kept = power[..., _BAND : WINDOW // 2]
    return np.mean([kept[..., k::_BAND] for k in range(_BAND)], axis=0)


def _without_bursts(power: Array) -> Array:
    """Pick-up comes and goes within a window, while a change of the noise lasts."""
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(power, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1
    )
    return power <= _BURST * np.sort(around, axis=1)[:, _NEIGHBOURS // 2]


def _skewness(centred: Array) -> Figure:
    """The mean of each window's own skewness, in which a few tall pulses cannot drown the rest."""
    spread = centred.std(axis=1, keepdims=True, dtype=float)
    scaled = centred / np.where(spread > 0, spread, 1.0)
    cubes = (scaled * scaled * scaled).mean(axis=1)
    return Figure(float(cubes.mean()), float(cubes.std()) / math.sqrt(len(cubes) - 1))
