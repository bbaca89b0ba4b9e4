"""The Wiener filter of a match, and all sums over its spectra, in one pass."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel

SMOOTHING = 7  # Power spectra are averaged over a square of this side.
# Multiples of the noise's power from which a frequency is used, and surely holds structure.
USED, CERTAIN = np.float32(1.4), np.float32(2.5)
# The template is blurred by this many pixels, since the finest detail interpolates poorly.
BLUR = 0.7


class Columns(NamedTuple):
    """Sums down each column of the spectra. Powers are those beyond the noise.

    `old` and `new` are each image's power where its own structure is certain, and `old_at_new`
    and `new_at_old` that where the other's is. `chance` is the template's product with the
    reference that is not due to certain structure. `shared` is its product with the reference's
    signal: plain, times sin(ky) squared, and times ky sin(ky). `power` is its own power, times
    sin(ky) to the powers 0 to 4.
    """

    old: Array
    new: Array
    old_at_new: Array
    new_at_old: Array
    chance: Array
    shared: Array
    power: Array


def filtered(
    old: Array, new: Array, noise: Array, ratio: float, weight: Array, ky: Array
) -> tuple[Array, Columns]:
    """Return the filter's gain and the sums, from the powers of the reference and the frame.

    The frame has `noise` in each column, and the reference `ratio` times that. `weight` scales
    each column's gain, and leaves out a column where it is 0.
    """
    sine, gain, sums = np.sin(ky), np.empty_like(old), np.zeros((13, len(noise)))
    factors = np.column_stack([np.ones((len(ky), 6)), sine**2, ky * sine, np.vander(sine, 5, True)])
    blur = np.exp(-0.5 * (BLUR * ky) ** 2).astype(np.float32)
    lines = np.empty((5, len(noise) + SMOOTHING - 1), np.float32)
    _filter(old, new, noise, np.float32(ratio), weight, blur, factors, lines, gain, sums)
    return gain, Columns(sums[0], sums[1], sums[2], sums[3], sums[4], sums[5:8], sums[8:])


@kernel
def without_gaps(image: Array, out: Array) -> int:
    """Copy an image with 0 for NaN, and count the other pixels."""
    known = 0
    for row in range(len(image)):
        source, target = image[row], out[row]
        for x in range(len(source)):
            target[x] = np.float32(0) if math.isnan(source[x]) else source[x]
            known += not math.isnan(source[x])
    return known


@kernel
def power_of(pairs: Array, scale: np.float32, out: Array) -> None:
    """From real and imaginary parts in turn."""
    for k in range(len(out)):
        out[k] = (pairs[2 * k] * pairs[2 * k] + pairs[2 * k + 1] * pairs[2 * k + 1]) * scale


@kernel
def _level(
    power: Array, row: int, noise: Array, scale: np.float32, line: Array, out: Array
) -> None:
    """The mean power over the noise around a row. Rows wrap round, and columns are repeated."""
    width, half = len(noise), SMOOTHING // 2
    inner = line[half : half + width]
    for x in range(width):
        inner[x] = 0.0
    for step in range(-half, half + 1):
        source = power[(row + step) % len(power)]
        for x in range(width):
            inner[x] += source[x]
    for x in range(width):
        inner[x] /= noise[x] * scale * np.float32(SMOOTHING**2)
    for x in range(half):
        line[x], line[half + width + x] = inner[0], inner[width - 1]
    for x in range(width):
        total = np.float32(0.0)
        for step in range(SMOOTHING):
            total += line[x + step]
        out[x] = total


@kernel
def _filter(
    old: Array,
    new: Array,
    noise: Array,
    ratio: np.float32,
    weight: Array,
    blur: Array,
    factors: Array,
    lines: Array,
    gain: Array,
    sums: Array,
) -> None:
    width, zero, one = len(noise), np.float32(0.0), np.float32(1.0)
    level, new_level, term, shared, power = lines[0], lines[1], lines[2], lines[3], lines[4]
    for row in range(len(old)):
        _level(old, row, noise, ratio, term, level)
        _level(new, row, noise, one, term, new_level)
        own, own_gain = old[row], gain[row]
        for x in range(width):
            signal = max(level[x] - USED, zero)
            own_gain[x] = signal / (signal * (one + ratio) + one) * blur[row] * weight[x]
        for x in range(width):
            shared[x] = own_gain[x] * (own[x] - ratio * noise[x])
            power[x] = own_gain[x] * own_gain[x] * own[x]
        for which in range(len(sums)):
            if which < 4:
                source, scale = (new[row], one) if which % 2 else (own, ratio)
                chosen = new_level if 0 < which < 3 else level
                for x in range(width):
                    beyond = source[x] - scale * noise[x]
                    term[x] = beyond if (chosen[x] > CERTAIN) & (weight[x] > 0) else zero
            elif which == 4:
                for x in range(width):
                    term[x] = own_gain[x] * (ratio * noise[x] if level[x] > CERTAIN else own[x])
            values, total = term if which < 5 else shared if which < 8 else power, sums[which]
            factor = factors[row, which]
            for x in range(width):
                total[x] += factor * values[x]
