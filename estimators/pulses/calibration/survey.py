"""A first look at a signal of which nothing is known, not even the scale of its pulses."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates, minimum_filter1d
from scipy.signal import find_peaks, peak_widths, periodogram

from estimators.compiled.jit import Array
from estimators.pulses.calibration import digitiser, pileup
from estimators.pulses.calibration import records as cutting
from estimators.pulses.calibration.result import Unresolved
from estimators.pulses.calibration.shape import LONGEST_WIDTHS, Shape

# Fewer tall, lone pulses than this give no shape.
FEWEST_PULSES = 8
# The first look takes this many samples, and more until it has seen this many pulses.
_FIRST_SAMPLES, _MOST_SAMPLES, _ENOUGH = 2**20, 2**23, 300
# The signal is averaged over 1, 2, 4... samples, and judged in blocks of this many averages.
_BLOCK = 512
# A tall pulse stands this many standard deviations of the noise above the floor of its block.
_TALL = 7.0
_LONE = 0.2  # A pulse is lone if it comes down on both sides to this share of its height.
_SWING = 0.35  # Beside a burst of pick-up, the signal goes below the floor by this share of it.
# The median lies this many standard deviations of the noise above the floor of a crowded signal.
_CROWDED = 0.5


class Survey(NamedTuple):
    """Rough figures in the units of the samples. `shape.width` is in samples.

    The signal is `crowded` if it is seldom at its baseline. Its lowest values then do not show the
    noise, which is taken to be white and measured where the pulses have least power.
    `bottomed` is the share of samples at the very end of the range, on the baseline's side, and
    `topped` that at the other end. Averaging `scale` samples shows the pulses best.
    """

    polarity: int
    baseline: float
    noise: float
    resolution: float
    height: float
    shape: Shape
    crowded: bool
    bottomed: float
    topped: float
    scale: int


class _Peaks(NamedTuple):
    """Tall, lone peaks in `signal`, which is upright and measured from its floor."""

    signal: Array
    rise: Array
    width: Array
    height: Array
    floor: float
    noise: float
    crowded: bool


def survey(records: list[Array]) -> Survey:
    """Raise `Unresolved` if the records hold too few pulses that stand alone."""
    rows = cutting.cut(records, 2**18)
    if not rows:
        raise Unresolved(
            f"no stretch of the signal has {cutting.SHORTEST} consecutive samples, so no pulse "
            "stands clear of its ends; record a longer stretch, such as 0.2 s"
        )
    total, samples = sum(map(len, rows)), _FIRST_SAMPLES
    while True:
        few = cutting.spread_out(rows, samples)
        values = np.concatenate([row[:: max(samples // 2**18, 1)] for row in few])
        values = values[np.isfinite(values)].astype(float)
        values = values[np.abs(values) <= cutting.LARGEST]
        levels = np.unique(values)
        last = samples >= min(total, _MOST_SAMPLES)
        if len(levels) > 1:
            zero, step = float(np.median(values)), digitiser.resolution(levels)
            signal = _joined(few, zero)
            polarity, scale = _polarity_and_scale(signal)
            peaks = _lone_peaks(polarity * _averaged(signal, scale), step / math.sqrt(scale))
            if len(peaks.rise) >= (FEWEST_PULSES if last else _ENOUGH):
                shape, noise = _median_shape(peaks), peaks.noise * math.sqrt(scale)
                return Survey(
                    polarity,
                    zero + polarity * peaks.floor,
                    min(noise, _white_noise(signal)) if peaks.crowded else noise,
                    step,
                    float(np.median(peaks.height)),
                    shape._replace(width=shape.width * scale),
                    peaks.crowded,
                    digitiser.bottomed(polarity * signal, step),
                    float(np.mean(values == levels[::polarity][-1])),
                    scale,
                )
            hidden = len(peaks.rise) < FEWEST_PULSES
            if hidden and pileup.is_piled_up(records, max(scale, pileup.smooth_over(few)), step):
                raise Unresolved(pileup.PILED_UP)
        if last:
            break
        samples = min(4 * samples, _MOST_SAMPLES)
    if len(levels) < 2:
        absent = f"holds no finite number below {cutting.LARGEST:g}"
        what = f"is constant at {levels[0]:g}" if len(levels) else absent
        raise Unresolved(
            f"the signal {what}; check the channel, the cable and the digitiser's range",
            more_data_may_help=True,
        )
    raise Unresolved(
        f"only {len(peaks.rise)} pulses stand alone and well above the noise in {total:,} samples; "
        "check the channel, that the beam is on, and the detector's gain. If the current is high, "
        "calibrate at about 0.04 pA",
        more_data_may_help=True,
    )


def _white_noise(signal: Array) -> float:
    """Return the white noise that has the signal's power in the upper half of its band."""
    blocks = _blocks(signal)[:512]
    power = periodogram(blocks, window="hann")[1].mean(axis=0) / 2
    return math.sqrt(np.median(power[len(power) // 2 :]))


def _joined(rows: list[Array], zero: float) -> Array:
    """Join the rows, with NaN between them."""
    groups = (cutting.stack(batch, zero) for batch in cutting.batches(rows, 2**20))
    padded = (np.pad(g, ((0, 0), (0, 1)), constant_values=np.nan).ravel() for g in groups)
    return np.concatenate(list(padded))


def _averaged(signal: Array, scale: int) -> Array:
    while scale > 1:
        signal, scale = 0.5 * (signal[:-1:2] + signal[1::2]), scale // 2
    return signal


def _blocks(signal: Array) -> Array:
    signal = signal[~np.isnan(signal)]
    length = max(min(_BLOCK, len(signal)), 1)
    return signal[: len(signal) // length * length].reshape(-1, length)


def _polarity_and_scale(signal: Array) -> tuple[int, int]:
    """Return the sign of the skewness, and the averaging that shows it best.

    Averaging removes noise until it begins to merge the pulses, so skewness peaks in between.
    """
    skewness: list[float] = []
    while len(blocks := _blocks(signal)) >= (8 if skewness else 1):
        deviation = blocks - blocks.mean(axis=1, keepdims=True)
        deviation /= max(float(np.abs(deviation).max()), 1e-37)
        square = deviation * deviation
        third = float(np.mean(square * deviation, dtype=float))
        skewness.append(third / max(float(square.mean(dtype=float)), 1e-37) ** 1.5)
        signal = _averaged(signal, 2)
    size = np.abs(skewness or [0.0])
    best = int(np.argmax(size >= 0.85 * size.max()))
    return -1 if skewness and skewness[int(size.argmax())] < 0 else 1, 2**best


def _lone_peaks(signal: Array, step: float) -> _Peaks:
    blocks, sound = _blocks(signal), ~np.isnan(signal)
    lowest, low, high = np.quantile(blocks, [0.03, 0.25, 0.5], axis=1)
    # Pulses only go up, so the lowest values show the noise. These quantiles are 1.2 of it apart.
    noise = max(float(np.median(low - lowest)) / 1.2, 0.4 * step)
    floor = low + 0.5 * noise
    crowded = bool(np.median(high - floor) > _CROWDED * noise)
    level = np.interp(np.arange(sound.sum()), (np.arange(len(low)) + 0.5) * blocks.shape[1], floor)
    upright = np.zeros(len(signal), np.float32)
    upright[sound] = signal[sound] - level
    least = max(_TALL * noise, 1e-3 * float(upright.max()))
    place, found = find_peaks(upright, height=least, prominence=least, wlen=_BLOCK)
    height = found["peak_heights"]
    lone = found["prominences"] > (1 - _LONE) * height
    bases = (height[lone], found["left_bases"][lone], found["right_bases"][lone])
    place, height = place[lone], height[lone]
    width, _, rise, _ = peak_widths(upright, place, prominence_data=bases)
    if len(place):
        # A missing sample may hide a part of the pulse.
        reach = 2 * round(4 * np.median(width)) + 9
        swing = minimum_filter1d(np.where(sound, upright, -np.inf), reach)[place]
        kept = swing > -np.maximum(_SWING * height, 4 * noise)
        # The flat top of a clipped pulse makes it seem wider.
        top = signal[place] >= np.nanmax(signal)
        kept &= ~top | (np.count_nonzero(kept & ~top) < FEWEST_PULSES)
        if np.count_nonzero(kept) > _ENOUGH:
            kept &= height >= np.median(height[kept])
        rise, width, height = rise[kept], width[kept], height[kept]
    return _Peaks(upright, rise, width, height, float(np.median(floor)), noise, crowded)


def _median_shape(peaks: _Peaks) -> Shape:
    """Return the median of the peaks that others overlap least."""
    few = slice(None, None, max(len(peaks.rise) // 2000, 1))
    rise, height = peaks.rise[few], peaks.height[few]
    width = float(np.quantile(peaks.width, 0.4))
    times = np.arange(-2, LONGEST_WIDTHS / 2, 1 / 16) * width
    pulses = map_coordinates(peaks.signal, [rise[:, None] + times], order=1) / height[:, None]
    usual = np.quantile(pulses, 0.3, axis=0)
    excess = np.abs(pulses - usual)[:, times < 3 * width].sum(axis=1)
    cleanest = pulses[np.argsort(excess, kind="stable")[: max(len(rise) // 8, FEWEST_PULSES)]]
    return Shape.through(times, np.median(cleanest, axis=0), 0.01).positive_part()
