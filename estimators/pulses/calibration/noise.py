"""The noise and its spectrum, from the samples between the pulses.

A sample is quiet because of when the pulses came, not because its own value is small, so choosing
the quiet ones does not bias their variance.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal.windows import hann

from estimators.compiled.jit import Array
from estimators.pulses.calibration import pileup
from estimators.pulses.calibration.finder import Finder, Fitted

# The spectrum is the mean periodogram of quiet stretches, of the longest of these lengths in
# working samples that is plentiful.
_LENGTHS, _PLENTIFUL = (128, 64, 32, 16, 8), 200
_MOST_POINTS = 513
# In standard deviations, which normal noise passes once in two million samples.
_OUTLIER = 5.0
# More quiet samples than this would add time, and no accuracy that matters.
_ENOUGH = 2**20


class Noise(NamedTuple):
    """In the finder's electron heights. `spectrum` is empty if the noise is white, unlike `power`.

    `working` is what is left of `deviation` in working samples. It is `shot` noise if it grows
    with the signal's level: what was taken for a baseline is then a pile of pulses.
    """

    deviation: float
    error: float
    working: float
    spectrum: Array
    power: Array
    shot: bool


def measure_noise(finder: Finder, fits: list[Fitted]) -> Noise | None:
    """Return None if the pulses leave too few samples between them."""
    factor = finder.response.decimation
    quiet, residual, baselines, samples = [], [], [], 0
    for fit in fits:
        quiet.append(fit.quiet.ravel() > 0)
        residual.append(_at_full_rate(finder, fit))
        baselines.append(fit.baseline.ravel())
        samples += factor * int(np.count_nonzero(quiet[-1]))
        if samples >= _ENOUGH:
            break
    if samples < 100:
        return None
    values, chosen = np.concatenate(residual), np.concatenate(quiet)
    working = values.mean(axis=1) if factor > 1 else values[:, 0]
    chosen = _without_outliers(working, chosen, finder)
    if factor * np.count_nonzero(chosen) < 100:
        return None
    square = (values[chosen] ** 2).mean(axis=1, dtype=float)
    deviation = math.sqrt(square.mean())
    groups = [part.mean() for part in np.array_split(square, min(16, len(square)))]
    error = float(np.std(groups)) / math.sqrt(len(groups)) / max(2 * deviation, 1e-30)
    power, white = _spectrum(values, chosen) if deviation else (np.empty(0), True)
    spectrum = power[:0] if white else power
    shot = _is_shot_noise(values + np.concatenate(baselines)[:, None], chosen, finder)
    return Noise(deviation, error, float(working[chosen].std()), spectrum, power, shot)


def _is_shot_noise(level: Array, quiet: Array, finder: Finder) -> bool:
    """Judge the samples, and the working samples, in which the amplifier's noise is less."""
    detector, length = finder.response.detector, len(quiet) // pileup.BLOCK * pileup.BLOCK
    whole = quiet[:length].reshape(-1, pileup.BLOCK).all(axis=1)
    blocks = level[:length].reshape(-1, pileup.BLOCK, level.shape[1])[whole]
    return any(
        pileup.is_shot_noise(each, detector.resolution / detector.electron_height)
        for each in (blocks.reshape(-1, pileup.BLOCK), blocks.mean(axis=2))
    )


def _without_outliers(residual: Array, quiet: Array, finder: Finder) -> Array:
    """Leave out the surroundings of what noise cannot be: pulses that the fit has missed."""
    sizes = np.abs(residual[quiet])
    # Nine in ten values of a normal distribution lie within 1.645 standard deviations.
    usual = float(np.quantile(sizes[:: len(sizes) // 2**16 + 1], 0.9)) / 1.645
    loud = quiet & (np.abs(residual) > _OUTLIER * max(usual, finder.rounding))
    return quiet & ~maximum_filter1d(loud, 2 * round(finder.template.width) + 3)


def _at_full_rate(finder: Finder, fit: Fitted) -> Array:
    """Return the residual as [working sample, sample], with what averaging took out put back."""
    factor, detector = finder.response.decimation, finder.response.detector
    out = np.repeat(fit.residual[:, :, None], factor, axis=2)
    if factor > 1:
        for row, own in zip(fit.rows, out, strict=True):
            with np.errstate(invalid="ignore", over="ignore"):
                runs = row[: len(row) // factor * factor].reshape(-1, factor).astype(float)
                detail = (runs - runs.mean(axis=1, keepdims=True)) / detector.electron_height
                own[finder.margin :][: len(runs)] += detector.polarity * detail
    return out.reshape(-1, factor)


def _spectrum(values: Array, quiet: Array) -> tuple[Array, bool]:
    """Return the relative power by Welch's method, if it is known, and whether it is flat."""
    edges = np.flatnonzero(np.diff(quiet, prepend=False, append=False))
    first, run = edges[::2], edges[1::2] - edges[::2]
    for length in _LENGTHS:
        count = np.maximum(2 * run // length - 1, 0)
        if count.sum() >= _PLENTIFUL:
            break
    else:
        return np.empty(0), True
    within = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
    starts = np.repeat(first, count) + within * (length // 2)
    starts = starts[:: math.ceil(len(starts) * length * values.shape[1] / (2 * _ENOUGH))]
    stretches = values[starts[:, None] + np.arange(length)].reshape(len(starts), -1)
    window = hann(stretches.shape[1], sym=False)
    power = (np.abs(np.fft.rfft(stretches * window)) ** 2).mean(axis=0)
    # Following the baseline has taken some of the power at the very lowest frequencies.
    power[0] = max(power[0], power[1])
    if not power.mean() > 0:
        return np.empty(0), True
    power /= power.mean()
    scatter = 1.1 / math.sqrt(len(starts))
    flat = np.std(power[2:]) < 1.5 * scatter and np.abs(power[2:] - 1).max() < 5 * scatter
    if len(power) > _MOST_POINTS:
        bands = (np.arange(_MOST_POINTS + 1) - 0.5).clip(0, _MOST_POINTS - 1)
        bands = bands * (len(power) / (_MOST_POINTS - 1))
        total = np.interp(bands, np.arange(len(power) + 1), np.append(0, np.cumsum(power)))
        power = np.diff(total) / np.diff(bands)
    return power, bool(flat)
