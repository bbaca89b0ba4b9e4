"""Signals whose pulses pile up. They show it by their shot noise, which grows with their level."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.stats import rankdata, skew

from estimators.compiled.jit import Array
from estimators.pulses.calibration import records as cutting

PILED_UP = (
    "the pulses overlap too much to learn from; run `beamtrack calibrate` on a dim specimen at "
    "about 0.04 pA, and give that file as --detector FILE at any current"
)
FLOODED = (
    "the pulses come so thick that they merge into a smooth level, and the samples hold no word "
    "of the beam; lower the current, or use a faster detector, and run `beamtrack calibrate` on a "
    "dim specimen at about 0.04 pA"
)
# Level and variance are taken in blocks of this many values, from at most so many samples.
BLOCK, _SAMPLES = 16, 2**20
# The correlation of the two that counts, and by how many standard errors it must exceed that.
_CORRELATION, _SIGNIFICANT = 0.15, 4.0
# The brightest blocks are left out, since they hold the pulses even where those are far apart.
_DARKEST = 0.75
# The beam shows only while shot noise differs from normal noise. Its skewness falls to this at
# about 20 pulses per width, where less than a tenth of the information is left.
_LEAST_SKEWNESS = 0.15
# Averaging twice as many samples leaves 0.71 of white noise, and more of a smooth signal.
_LONGEST_SCALE, _SMOOTH = 2**10, 0.8


def is_shot_noise(blocks: Array, step: float) -> bool:
    """Whether rows of upright values are the noisier the higher they lie.

    Rounding has the same effect on a signal that hardly leaves one `step` of the digitiser.
    """
    blocks = blocks[np.isfinite(blocks).all(axis=1)]
    if len(blocks) < BLOCK:
        return False
    mean, variance = blocks.mean(axis=1), np.diff(blocks, axis=1).var(axis=1)
    dark = mean <= np.quantile(mean, _DARKEST)
    if np.median(variance[dark]) <= step**2 or np.ptp(mean[dark]) == 0:
        return False
    ranks = (rankdata(values[dark]) / dark.sum() - 0.5 for values in (mean, variance))
    correlation = 12 * float(np.mean(math.prod(ranks)))
    return correlation > _CORRELATION + _SIGNIFICANT / math.sqrt(dark.sum())


def is_piled_up(records: list[Array], longest: int, step: float) -> bool:
    """Whether most of the signal is shot noise, once averaged over up to `longest` samples."""
    return any(is_shot_noise(blocks, step) for blocks in _at_each_scale(records, longest))


def is_flooded(records: list[Array]) -> bool:
    """Whether the signal is shot noise of so many pulses that no calibration would help."""
    every = _at_each_scale(records, smooth_over(records))
    skewness = [skew(_bends(blocks), axis=None) for blocks in every if is_shot_noise(blocks, 0.0)]
    return bool(skewness) and max(skewness) < _LEAST_SKEWNESS


def smooth_over(records: list[Array]) -> int:
    """Return over how many samples the signal is smooth: a few widths of its pulses, if any."""
    scale, before = 1, 0.0
    for doublings, blocks in enumerate(_at_each_scale(records, _LONGEST_SCALE)):
        roughness = float(_bends(blocks).std())
        if roughness < _SMOOTH * before:
            break
        scale, before = 2**doublings, roughness
    return scale


def _at_each_scale(records: list[Array], longest: int) -> Iterator[Array]:
    """Give upright blocks of means of 1, 2, 4... samples, while there are enough of them."""
    polarity = guess_polarity(records)
    for scale in (2**k for k in range(longest.bit_length())):
        blocks = _blocks(records, BLOCK * scale).reshape(-1, BLOCK, scale).mean(axis=2)
        if len(blocks) >= BLOCK:
            yield polarity * blocks


def _bends(blocks: Array) -> Array:
    """How far each value lies above its neighbours, which a specimen's slopes do not change."""
    return -np.diff(blocks, 2, axis=1)


def guess_polarity(records: list[Array]) -> int:
    """Return the side on which the signal is noisier."""
    blocks = _blocks(records, 2 * BLOCK)
    if len(blocks) < 2:
        return 1
    # A signal is quiet where it clips, however high that is.
    free = ((blocks > blocks.min()) & (blocks < blocks.max())).all(axis=1)
    if free.mean() > 0.1:
        blocks = blocks[free]
    mean, variance = blocks.mean(axis=1), np.diff(blocks, axis=1).var(axis=1)
    terms = (mean - mean.mean()) * (variance - variance.mean())
    return -1 if terms.sum() < -3 * math.sqrt((terms**2).sum()) else 1


def _blocks(records: list[Array], length: int) -> Array:
    """Return blocks of finite, consecutive samples from all over the records."""
    few = cutting.spread_out(cutting.cut(records, 2**16, shortest=length), _SAMPLES)
    parts = [row[: len(row) // length * length].reshape(-1, length) for row in few]
    blocks = np.concatenate([np.empty((0, length)), *parts])
    return blocks[(np.abs(blocks) < 1e30).all(axis=1)]
