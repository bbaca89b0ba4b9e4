"""The mean and covariance of a visit's sums, found by simulating the detector.

The sums are not linear in the signal, so under pile-up they have no closed form. They are
simulated on a coarse grid of particle rates and yields. The seed is fixed, so a detector always
gets the same table. All nodes share their random numbers, and heights are drawn as evenly spaced
quantiles, which keeps the means smooth enough to differentiate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from estimators.compiled.jit import Array, kernel
from estimators.counts.histograms import ETA_MAX
from estimators.pulses.height_quantiles import QUANTILES, height_quantiles, with_dark_pulses
from estimators.pulses.response import Response
from estimators.pulses.rounding import quiet_samples
from estimators.pulses.sums import SAMPLES, SIZE, FilterFigures, add_statistics

ETA_MIN = 0.05
_YIELDS = np.geomspace(ETA_MIN, ETA_MAX, 15)
SAMPLES_PER_NODE = 2**19
# The sensitivities are found from the first of so many parts.
_PARTS = 4
# Visits are simulated in pieces of at most this many samples.
_LONGEST_PIECE = 256
# Rates are particles per width of the wide filter's output. They double from the first, and the
# last is where pulses lie so thick that the signal is Gaussian.
_FIRST_RATE, _RATES = 1 / 64, 14
# From this node on, the rate is doubled by adding a shifted copy of the signal, which is quicker.
_FIRST_COPIED = 9

# What may differ from the detector's figures, and the relative step by which it is simulated.
# The baseline's is in electron heights, and that of the emission's excess b in log(1 + b).
# That of dark pulses is their share of all arrivals.
DEPARTURES = {
    "gain": 0.1,
    "width": 0.03,
    "noise": 0.2,
    "baseline": 0.03,
    "excess": 0.05,
    "dark": 1 / 16,
}
# The small pulses of a calibration hardly show ripple on their tails, which behind a tall one can
# pass for particles. It is tried at this share of the height, log-normal from pulse to pulse.
_RIPPLE, _RIPPLE_SPREAD = 0.017, 0.6
_TAIL = 0.003  # of the height, down to which a pulse has it
_SPREAD_STEP = 0.04


class Simulated(NamedTuple):
    """`pieces[i, j]` holds the sums of many pieces of signal at `rates[i]` and `yields[j]`.

    Rates are particles per working sample. `empty` holds the same without any particle.
    `sensitivity[i, j, d]` is the slope of the mean sums per sample in each of `DEPARTURES`, and
    `ripple[i, j]` what they gain if the pulses are more ragged than their calibration showed.
    `by_spread[i, j]` is their slope in the heights' spread, which only wide emission is given.
    """

    rates: Array
    yields: Array
    pieces: Array
    empty: Array
    sensitivity: Array
    empty_sensitivity: Array
    ripple: Array
    by_spread: Array

    @property
    def piece_samples(self) -> int:
        return int(self.empty[0, SAMPLES])


def simulate(
    response: Response, visit_samples: float, samples: int = SAMPLES_PER_NODE, excess: float = 0.0
) -> Simulated:
    """Simulate every node, in pieces that a visit of `visit_samples` can be put together from."""
    rng = np.random.default_rng(0)
    length = max(round(visit_samples / math.ceil(visit_samples / _LONGEST_PIECE)), 16)
    short = length * max(samples // length // _PARTS, 2)
    samples, count = _PARTS * short, _PARTS * short // length
    filters, filtering = (response.wide, response.narrow), FilterFigures.of(response)
    raw_noise = quiet_samples(rng, response, samples)
    noise = np.array([used.apply(raw_noise) for used in filters], np.float32)
    shapes = _sharpened(response, response.bank)
    others = [response.pulses(1 + DEPARTURES["width"])]
    if response.detector.pulse_variation:
        others.append(_ragged(response))
    other_shapes = [shapes, shapes, *(_sharpened(response, pulses) for pulses in others)]
    other_shapes += [shapes] * bool(excess)
    # The rows of the slopes that are simulated. The last two are the ripple's and the spread's.
    found = [*range(len(DEPARTURES) + len(others) - 1), *[-1] * bool(excess)]
    further = math.expm1(math.log1p(excess) + DEPARTURES["excess"])

    rates = _FIRST_RATE / response.wide.width * 2.0 ** np.arange(_RATES)
    added = np.diff(rates[:_FIRST_COPIED], prepend=0)
    particles = [_particles(rng, rate, length, count, len(response.bank)) for rate in added]
    rates[:_FIRST_COPIED] = np.cumsum([len(each.sample) for each in particles]) / samples
    rates[_FIRST_COPIED:] = rates[_FIRST_COPIED - 1] * 2.0 ** np.arange(
        1, 1 + _RATES - _FIRST_COPIED
    )
    shifts = rng.integers(short // 4, 3 * short // 4, _RATES)

    def measure(signal: Array, variants: Array, pieces: Array) -> Array:
        """Fill the pieces, and return the slopes in each departure, the ripple and the spread."""
        _sum_pieces(signal, noise, 1.0, 1.0, 0.0, filtering, length, work, pieces)
        steps, (broader, darker, wider, *rest) = DEPARTURES, variants
        cases = (
            (signal, 1.0, 1.0, 0.0),
            (signal, 1 + steps["gain"], 1.0, 0.0),
            (wider, 1.0, 1.0, 0.0),
            (signal, 1.0, 1 + steps["noise"], 0.0),
            (signal, 1.0, 1.0, -steps["baseline"]),
            (broader, 1.0, 1.0, 0.0),
            (darker, 1.0, 1.0, 0.0),
            *((variant, 1.0, 1.0, 0.0) for variant in rest),
        )
        few = np.zeros((len(cases), short // length, SIZE), np.float32)
        few[0] = pieces[: few.shape[1]]
        for (source, gain, noise_scale, level), out in zip(cases[1:], few[1:], strict=True):
            _sum_pieces(source, noise, gain, noise_scale, level, filtering, length, work, out)
        means = few.mean(axis=1, dtype=np.float64) / length
        changes = np.zeros((len(steps) + 2, SIZE))
        changes[found[: len(cases) - 1]] = means[1:] - means[0]
        return changes / np.array([*steps.values(), 1.0, _SPREAD_STEP])[:, None]

    work = np.empty((2, length + 2), np.float32)
    pieces = np.zeros((_RATES, len(_YIELDS), count, SIZE), np.float32)
    slopes = np.empty((_RATES, len(_YIELDS), len(DEPARTURES) + 2, SIZE))
    empty, silence = np.zeros((count, SIZE), np.float32), np.zeros_like(noise)
    empty_sensitivity = measure(silence, np.stack([silence] * 3), empty)[:-2]
    for j, eta in enumerate(_YIELDS):
        spread = response.detector.height_spread
        heights, broader = (height_quantiles(eta, spread, each) for each in (excess, further))
        drawn = [broader, with_dark_pulses(heights, spread, DEPARTURES["dark"])]
        drawn += [heights] * len(others)
        if excess:
            drawn.append(height_quantiles(eta, spread + _SPREAD_STEP, excess))
        signal, variants = np.zeros_like(noise), np.zeros((len(other_shapes), 2, short), np.float32)
        for i in range(_RATES):
            if i < _FIRST_COPIED:
                _add_pulses(particles[i], heights, shapes, signal)
                for tall, own, variant in zip(drawn, other_shapes, variants, strict=True):
                    _add_pulses(particles[i], tall, own, variant)
            else:
                # Shifting within parts keeps the first part like its variants.
                parts = signal.reshape(2, -1, short)
                parts += np.roll(parts, shifts[i], axis=2)
                variants += np.roll(variants, shifts[i], axis=2)
            slopes[i, j] = measure(signal, variants, pieces[i, j])
    sensitivity, ripple, by_spread = slopes[:, :, :-2], slopes[:, :, -2], slopes[:, :, -1]
    return Simulated(
        rates, _YIELDS, pieces, empty, sensitivity, empty_sensitivity, ripple, by_spread
    )


def _ragged(response: Response) -> Array:
    """Return the pulses with ripple. Each draw is used with both signs, to keep their mean."""
    rng, bank = np.random.default_rng(1), response.bank
    size = _RIPPLE * rng.lognormal(-(_RIPPLE_SPREAD**2), _RIPPLE_SPREAD, (len(bank) // 2, 1))
    draws = size * rng.standard_normal(bank[::2].shape) * (bank.mean(axis=0) > _TAIL)
    return bank + np.stack([draws, -draws], axis=1).reshape(bank.shape)


def _sharpened(response: Response, pulses: Array) -> Array:
    """Return [pulse, filter, sample], in a whole number of vectors."""
    both = np.stack([used.apply(pulses) for used in (response.wide, response.narrow)], axis=1)
    # Cut where even the varied pulses have died away; a wider pulse leaves a longer tail.
    size = np.abs(response.narrow.apply(response.bank)).mean(axis=0)
    alive = np.flatnonzero(size > 1e-3)
    first = max(alive[0] - 4, 0)
    length = 8 * math.ceil((alive[-1] + 8 - first) / 8)
    both = np.pad(both, ((0, 0), (0, 0), (0, length)))
    return np.ascontiguousarray(both[:, :, first : first + length], np.float32)


class _Particles(NamedTuple):
    """In order of time: the sample, the place among the height's quantiles, and the pulse."""

    sample: Array
    quantile: Array
    pulse: Array


def _particles(
    rng: np.random.Generator, rate: float, length: int, pieces: int, pulses: int
) -> _Particles:
    """The numbers in the pieces are Poisson's quantiles, so they have no sampling error."""
    below = pdtr(np.arange(int(4 * rate * length) + 30), rate * length)
    counts = rng.permutation(below.searchsorted((np.arange(pieces) + 0.5) / pieces))
    number = int(counts.sum())
    quantile = rng.permutation((np.arange(number) + 0.5) / max(number, 1) * QUANTILES)
    sample = np.sort(
        np.repeat(np.arange(pieces) * length, counts) + rng.integers(0, length, number)
    )
    return _Particles(sample, quantile.astype(np.int64), rng.integers(0, pulses, number))


@kernel
def _add_pulses(particles: _Particles, heights: Array, shapes: Array, signal: Array) -> None:
    """Add the pulses that begin within `signal`; their ends wrap around."""
    length, span = signal.shape[1], shapes.shape[2]
    for p in range(len(particles.sample)):
        first, height = particles.sample[p], heights[particles.quantile[p]]
        if first >= length:
            break
        if height == 0:
            continue
        for f in range(2):
            shape = shapes[particles.pulse[p], f]
            if first + span <= length:
                out = signal[f, first:]
                for t in range(span):
                    out[t] += height * shape[t]
            else:
                for t in range(span):
                    signal[f, (first + t) % length] += height * shape[t]


@kernel
def _sum_pieces(
    signal: Array,
    noise: Array,
    gain: float,
    noise_scale: float,
    baseline: float,
    filtering: FilterFigures,
    length: int,
    work: Array,
    out: Array,
) -> None:
    for k in range(len(out)):
        for f in range(2):
            pulses, own_noise, mixed = signal[f, k * length :], noise[f, k * length :], work[f]
            for t in range(length):
                mixed[t] = np.float32(gain) * pulses[t] + np.float32(noise_scale) * own_noise[t]
            # The signal is periodic.
            for t in range(length, length + 2):
                place = (k * length + t) % signal.shape[1]
                mixed[t] = gain * signal[f, place] + noise_scale * noise[f, place]
        add_statistics(work[0], work[1], 1, length + 1, baseline, filtering, out[k])
