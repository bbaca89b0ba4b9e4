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

from estimators.compiled.jit import Array, kernel
from estimators.compiled.lanes import LANES, load, spread, store, total
from estimators.pulses.response import Response

WINDOW = 256  # working samples
_FEWEST_WINDOWS = 8
_TAPER = np.hanning(WINDOW + 1)[:-1].astype(np.float32)
_TAPER_POWER = float(np.sum(_TAPER**2))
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


class SpectrumFigures(NamedTuple):
    """`width` and `noise` are over the file's. `skewness` is negative if pulses go down."""

    width: Figure = UNKNOWN
    noise: Figure = UNKNOWN
    skewness: Figure = UNKNOWN


class SpectrumFit:
    def __init__(self, response: Response) -> None:
        cycles = np.linspace(0, 0.5, len(response.power_spectrum))
        logarithm = np.log(response.power_spectrum / response.power_spectrum[0] + 1e-30)
        spectra = np.exp(np.interp(np.outer(_WIDTHS, cycles), cycles, logarithm))
        self._pulses = np.ascontiguousarray(_expected(spectra))
        self._noise = _expected(response.noise_spectrum)

    def measure(self, windows: Array) -> SpectrumFigures:
        """`windows` are rows of working samples in electron heights, in order of time."""
        if len(windows) < _FEWEST_WINDOWS:
            return SpectrumFigures()
        tapered = np.empty_like(windows)
        skewness = Figure(*_taper(windows, tapered))
        bands = np.empty((len(windows), len(self._noise) + 1))
        power = np.zeros(len(self._noise))
        if not (calm := _mean_power(rfft(tapered).view(np.float32), bands, power)):
            return SpectrumFigures(noise=Figure(0.0, 0.0))
        found = _fit(power, calm, self._pulses, self._noise, np.empty((5, len(_WIDTHS))))
        return SpectrumFigures(Figure(*found[:2]), Figure(*found[2:]), skewness)


def _expected(spectrum: Array) -> Array:
    """What tapered windows of a signal with this spectrum show in each band."""
    overlap = np.correlate(_TAPER.astype(float), _TAPER, "full")[WINDOW - 1 :]
    lags = irfft(spectrum)[..., :WINDOW] * (overlap / overlap[0])
    return np.maximum(_in_bands(2 * rfft(lags).real - lags[..., :1]), 1e-14 * lags[..., :1])


def _in_bands(power: Array) -> Array:
    kept = power[..., _BAND : WINDOW // 2]
    return np.mean([kept[..., k::_BAND] for k in range(_BAND)], axis=0)


@kernel
def _taper(windows: Array, out: Array) -> tuple[float, float]:
    """Centre and taper the windows, and return their skewness with its standard deviation.

    That is the mean of each window's own, in which a few tall pulses cannot drown the rest.
    """
    first = second = 0.0
    for k in range(len(windows)):
        added = squares = cubes = spread(0)
        for t in range(0, WINDOW, LANES):
            added += load(windows[k], t, LANES)
        for t in range(0, WINDOW, LANES):
            centred = load(windows[k], t, LANES) - total(added) / WINDOW
            squares, cubes = squares + centred * centred, cubes + centred * centred * centred
            store(out[k], t, centred * load(_TAPER, t, LANES), LANES)
        variance = total(squares) / WINDOW
        own = total(cubes) / WINDOW / (variance * math.sqrt(variance)) if variance > 0 else 0.0
        first, second = first + own / len(windows), second + own * own / len(windows)
    return first, math.sqrt(max(second - first * first, 0.0) / (len(windows) - 1))


@kernel
def _mean_power(spectra: Array, bands: Array, out: Array) -> int:
    """Average each band's power over the windows that hold no burst of pick-up.

    Return how many those are, or 0 if a band has no power. `spectra` are pairs of real and
    imaginary parts. The last column of `bands` is for a window's power at high frequencies.
    """
    last, high, calm = len(spectra) - 1, len(out), 0
    for k in range(len(spectra)):
        bands[k, high] = 0.0
        for b in range(len(out)):
            parts = load(spectra[k], 2 * _BAND * (b + 1), 2 * _BAND)
            bands[k, b] = total(parts * parts)
            bands[k, high] += bands[k, b] if b >= len(out) // 4 else 0.0
    for k in range(len(spectra)):
        # Pick-up comes and goes within a window, while a change of the noise lasts.
        calmer = 0
        for near in range(k - _NEIGHBOURS, k + _NEIGHBOURS + 1):
            calmer += _BURST * bands[last - abs(last - abs(near)), high] < bands[k, high]
        if calmer <= _NEIGHBOURS // 2:
            calm += 1
            for b in range(len(out)):
                out[b] += bands[k, b]
    for b in range(len(out)):
        if out[b] == 0:
            return 0
        out[b] /= calm * _BAND * _TAPER_POWER
    return calm


@kernel
def _fit(
    power: Array, windows: int, pulses: Array, noise: Array, work: Array
) -> tuple[float, float, float, float]:
    """Weighted least squares for both amplitudes at each width, and then the best width.

    Return the width and the noise, each followed by its standard deviation.
    """
    pulse_power, noise_power, misfit, noise_variance, weights = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
    )
    chance, best, least = 1 / (windows * _INDEPENDENT), 0, 0
    for again in (False, True):
        whole = n = nn = 0.0
        for b in range(len(power)):
            own = pulse_power[best] * pulses[best, b] / power[b] if again else 1.0
            rest = noise_power[best] * noise[b] / power[b] if again else 0.0
            variance = chance + (_PULSE_ERROR * own) ** 2 + (_NOISE_ERROR * rest) ** 2
            weights[b] = 1 / (variance * power[b] ** 2)
            whole += 1 / variance
            n, nn = n + weights[b] * noise[b] * power[b], nn + weights[b] * noise[b] ** 2
        least = 0
        for w in range(len(pulses)):
            p = pp = pn = 0.0
            for b in range(len(power)):
                weighed = weights[b] * pulses[w, b]
                p, pp, pn = (
                    p + weighed * power[b],
                    pp + weighed * pulses[w, b],
                    pn + weighed * noise[b],
                )
            determinant = max(pp * nn - pn * pn, 1e-300)
            noise_power[w] = min(max((pp * n - pn * p) / determinant, 0.0), n / nn)
            pulse_power[w], noise_variance[w] = (
                max(p - noise_power[w] * pn, 0.0) / pp,
                pp / determinant,
            )
            misfit[w] = whole - pulse_power[w] * p - noise_power[w] * n
            least = w if misfit[w] < misfit[least] else least
        best = min(max(least, 1), len(pulses) - 2)
    # Errors come from the whole profile over the widths, since a flat one has minima that mean
    # nothing.
    scale = max(misfit[best] / (len(power) - 3), 1.0)
    whole = width = level = width_variance = level_variance = 0.0
    for w in range(len(pulses)):
        weights[w] = likely = math.exp(-0.5 * (misfit[w] - misfit[least]) / scale)
        whole, width, level = (
            whole + likely,
            width + likely * _WIDTHS[w],
            level + likely * noise_power[w],
        )
    width, level = width / whole, level / whole
    for w in range(len(pulses)):
        width_variance += weights[w] / whole * (_WIDTHS[w] - width) ** 2
        level_variance += (
            weights[w] / whole * (scale * noise_variance[w] + (noise_power[w] - level) ** 2)
        )
    width_sd = math.sqrt(width_variance + (_STEP * width) ** 2 / 12)
    upper = math.sqrt(level + math.sqrt(level_variance))
    return width, width_sd, math.sqrt(level), upper - math.sqrt(level)
