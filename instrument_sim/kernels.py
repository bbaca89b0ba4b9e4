"""The simulator's compiled loops. Each consumes its generator strictly visit by visit, so the
result does not depend on how a scan is cut into blocks.

They share one file because their cache notices a change only in a function's own file.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from instrument_sim.cache import LoopCache

# Above this yield, inverting the Poisson distribution term by term is slower than rejection.
_INVERSION_LIMIT = 30.0
_NO_EXCESS = 1e-12  # keeps the gamma distribution's shape finite
# The analogue clock counts whole ticks, so no rounding depends on where a block begins.
TICKS = 2**24  # in a sample
QUANTILES = 2**16  # steps of the normal distribution, one for each value of 16 random bits


def _kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True)(function)
    compiled._cache = LoopCache(function)  # where `cache=True` puts numba's own
    return compiled


@numba.njit(inline="always")
def _electrons(rng: np.random.Generator, mean: float, chance_of_none: float) -> int:
    """A Poisson number, given `chance_of_none` = exp(-mean)."""
    if mean > _INVERSION_LIMIT:
        return rng.poisson(mean)
    electrons, term = 0, chance_of_none
    left = rng.random() - term
    while left > 0 and term > 0:
        electrons += 1
        term *= mean / electrons
        left -= term
    return electrons


@numba.njit(inline="always")
def _emit(
    rng: np.random.Generator, mean: float, chance_of_none: float, excess: float | None
) -> int:
    """The electrons of a particle whose own yield has the variance `excess` * mean^2.

    With None, numba does not even compile the gamma distribution, which takes it half a second.
    """
    if excess is not None and excess > _NO_EXCESS:
        mean *= excess * rng.standard_gamma(1 / excess)
        chance_of_none = math.exp(-mean)
    return _electrons(rng, mean, chance_of_none)


@_kernel
def expose(
    rng: np.random.Generator,
    lam: np.ndarray,
    eta: np.ndarray,
    dark: np.ndarray,
    excess: float | None,
    counts: np.ndarray,
) -> np.ndarray:
    """Add each visit's electrons to `counts` (visits, n), and return its number of particles.

    Poisson(lam) particles arrive at uniform times, and each frees eta electrons on average.
    Poisson(dark) further single counts come from the detector. Samples stop at full scale.
    """
    visits, n = counts.shape
    full_scale = np.iinfo(counts.dtype).max
    particles = np.empty(visits, np.int64)
    for visit in range(visits):
        samples = counts[visit]
        mean = eta[visit]
        chance_of_none = math.exp(-mean)
        particles[visit] = rng.poisson(lam[visit])
        for _ in range(particles[visit]):
            electrons = _emit(rng, mean, chance_of_none, excess)
            if electrons:
                sample = int(rng.random() * n)
                samples[sample] = min(samples[sample] + electrons, full_scale)
        if dark[visit] > 0:
            for _ in range(rng.poisson(dark[visit])):
                sample = int(rng.random() * n)
                samples[sample] = min(samples[sample] + 1, full_scale)
    return particles


@numba.njit(inline="always")
def _mirrored(index: int, size: int) -> int:
    if 0 <= index < size:
        return index
    index %= 2 * size
    return min(index, 2 * size - 1 - index)


@_kernel
def interpolate(
    image: np.ndarray, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """`image` at fractional places, mirrored at its edges. `weights` is (phases, taps)."""
    (height, width), (phases, taps) = image.shape, weights.shape
    values, line, middle = np.empty(len(rows)), np.empty(taps), taps // 2 - 1
    for k in range(len(rows)):
        row, down = divmod(round(rows[k] * phases), phases)
        column, across = divmod(round(columns[k] * phases), phases)
        left = column - middle
        line[:] = 0
        for i in range(taps) if down else range(middle, middle + 1):
            y, weight = _mirrored(row - middle + i, height), weights[down, i]
            if 0 <= left <= width - taps:
                for j in range(np.uint64(taps)):
                    line[j] += weight * image[y, np.uint64(left) + j]
            else:
                for tap in range(taps):
                    line[tap] += weight * image[y, _mirrored(left + tap, width)]
        value = 0.0
        for tap in range(taps):
            value += weights[across, tap] * line[tap]
        values[k] = value
    return values


@_kernel
def autoregress(last: float, kept: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """x[k] = kept[k] x[k-1] + sqrt(1 - kept[k]^2) noise[k], which keeps a variance of one."""
    path = np.empty(len(kept))
    for k in range(len(kept)):
        last = kept[k] * last + math.sqrt(1 - kept[k] * kept[k]) * noise[k]
        path[k] = last
    return path


@numba.njit(inline="always")
def _height(rng: np.random.Generator, electrons: int, spread: float) -> float:
    """The sum of so many gamma-distributed heights of mean 1, which is gamma-distributed too."""
    variance = spread * spread
    return rng.standard_gamma(electrons / variance) * variance if variance else float(electrons)


@numba.njit(inline="always")
def _add_shape(
    rng: np.random.Generator,
    table: np.ndarray,
    height: float,
    width: float,
    span: tuple[int, int],
    signal: np.ndarray,
) -> None:
    """Add one of the table's shapes, `width` times as long, from a random tick of `span`."""
    start, end = span
    shapes, phases, length = table.shape
    tick = start + int(rng.random() * (end - start))
    shape = int(rng.random() * shapes) if shapes > 1 else 0
    first = -(-tick // TICKS)
    late, scale = first * TICKS - tick, np.float32(height)
    if width == 1:
        phase = late * phases // TICKS
        # Unsigned indices spare numba its test for negative ones, so the loop can be vectorised.
        for k in range(np.uint64(length)):
            signal[np.uint64(first) + k] += scale * table[shape, phase, k]
    else:
        for sample in range(int(length * width) - 1):
            whole, part = divmod(int((sample + late / TICKS) / width * phases), phases)
            signal[first + sample] += scale * table[shape, part, whole]


@_kernel
def add_pulses(
    rngs: tuple[np.random.Generator, np.random.Generator],
    tables: tuple[np.ndarray, np.ndarray],
    visits: np.ndarray,
    times: np.ndarray,
    excess: float,
    spread: float,
    pickup: float,
    signal: np.ndarray,
) -> None:
    """Add the pulses and the pick-up of `visits` to `signal`, and fill in their truth.

    `rngs` and `tables` are for pulses and for pick-up. Visit k lasts from tick `times[k]` to
    `times[k + 1]`, and `signal` reaches the longest shape's length beyond the last.
    """
    (rng, pickup_rng), (pulses, ringing) = rngs, tables
    for k in range(len(visits)):
        visit, span = visits[k], (times[k], times[k + 1])
        chance_of_none = math.exp(-visit.eta)
        visit.particles = rng.poisson(visit.lam)
        for _ in range(visit.particles):
            electrons = _emit(rng, visit.eta, chance_of_none, excess)
            if electrons:
                height = _height(rng, electrons, spread)
                visit.pulses += 1
                visit.electrons += electrons
                visit.heights += height
                _add_shape(rng, pulses, visit.gain * height, visit.width, span, signal)
        if visit.dark > 0:
            for _ in range(rng.poisson(visit.dark)):
                height = _height(rng, 1, spread)
                _add_shape(rng, pulses, visit.gain * height, visit.width, span, signal)
        if visit.pickup > 0:
            for _ in range(pickup_rng.poisson(visit.pickup)):
                amplitude = pickup * (0.5 + pickup_rng.random())
                _add_shape(pickup_rng, ringing, amplitude, 1.0, span, signal)


@_kernel
def high_pass(signal: np.ndarray, leak: float, charge: float) -> float:
    """Pass `signal` through a capacitor in place, and return the capacitor's new `charge`."""
    for k in range(len(signal)):
        passed = signal[k] - charge
        charge += leak * passed
        signal[k] = passed
    return charge


@_kernel
def amplify(
    signal: np.ndarray,
    noise: np.ndarray,
    visits: np.ndarray,
    bounds: np.ndarray,
    gain: np.float32,
    baseline: np.float32,
) -> None:
    """Add each visit's offset and noise to `signal`, clip it and give it the samples' units."""
    for k in range(len(visits)):
        visit = visits[k]
        offset, sigma = np.float32(visit.offset), np.float32(visit.noise)
        clip = np.float32(visit.clip)
        for sample in range(np.uint64(bounds[k]), np.uint64(bounds[k + 1])):
            value = signal[sample] + offset + sigma * noise[sample]
            signal[sample] = baseline + gain * (value if value < clip else clip)


@numba.njit(inline="always")
def _random_bits(key: np.uint64, number: int) -> np.uint64:
    """Output `number` of the generator SplitMix64 (Steele, Lea and Flood, OOPSLA 2014)."""
    bits = key + np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@_kernel
def white_noise(key: np.uint64, first: int, samples: int, quantiles: np.ndarray) -> np.ndarray:
    """Normal numbers by inverse transform. The two outermost steps are divided again."""
    noise = np.empty(samples, np.float32)
    steps = np.uint64(QUANTILES)
    for k in range(samples):
        bits = _random_bits(key, first + k)
        step = bits % steps
        if 0 < step < QUANTILES - 1:
            noise[k] = quantiles[0, step]
        else:
            tail = quantiles[1, bits // steps % steps]
            noise[k] = -tail if step else tail
    return noise


@_kernel
def shuffled_noise(key: np.uint64, first: int, samples: int, pieces: np.ndarray) -> np.ndarray:
    """Part of an endless row of `pieces`, each drawn at random."""
    count, length = pieces.shape
    noise = np.empty(samples, np.float32)
    for number in range(first // length, -(-(first + samples) // length)):
        piece = pieces[_random_bits(key, number) % np.uint64(count)]
        start = number * length - first
        for k in range(max(start, 0), min(start + length, samples)):
            noise[np.uint64(k)] = piece[np.uint64(k - start)]
    return noise


@_kernel
def join_knots(knots: np.ndarray, step: int, offset: int, samples: int) -> np.ndarray:
    """Straight lines through `knots`, `step` samples apart, from `offset` after the first."""
    line = np.empty(samples, np.float32)
    for knot in range(-(-(offset + samples) // step)):
        start, level = knot * step - offset, knots[knot]
        slope = (knots[knot + 1] - level) / step
        for k in range(max(start, 0), min(start + step, samples)):
            line[np.uint64(k)] = level + slope * (k - start)
    return line
