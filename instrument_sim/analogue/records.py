"""Single pulses and pulse-free noise, picked out of a real detector's triggered records."""

from __future__ import annotations

import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from instrument_sim.checks import check_range

_QUIET = 5.0  # standard deviations, which noise passes once in two million samples
_TALL = 15.0  # standard deviations of noise that a pulse needs to show its shape
_OUTLIER = 5.0  # robust standard deviations from the median pulse that mark a second pulse
_MAD_TO_SIGMA = 1.4826  # for a normal distribution
_VISIBLE = 0.005  # of its peak: where the median pulse is taken to begin and to end
_SEARCH_WIDTHS = (2, 12)  # how far before and after its rise a pulse may reach, in its own widths
_OVERSAMPLING = 4  # points a sample, close enough for straight lines to join them
_TAPER = 0.2  # the share of a pulse's length over which its tail is brought to zero
_MOST_PULSES = 1024  # enough variety, in a table of a few megabytes
_PIECES = (1024, 512, 256, 128, 64)  # lengths of a piece of noise; the longest that is plentiful
_PLENTIFUL = 0.25  # the share of the quiet samples that the pieces must hold
_ROUNDS = 8  # of leaving out pulses; the baseline settles in four or five


@dataclass(frozen=True, eq=False)
class Measured:
    """What `measure_records` found.

    pulses: (pulses, points), `pulse_step_s` apart. Each starts at its onset and peaks at 1.
    noise: (pieces, samples), `sample_s` apart, in the records' units and with their sign.
    """

    pulses: np.ndarray
    pulse_step_s: float
    noise: np.ndarray
    sample_s: float


def read_records(path: str | Path, sample_s: float | None = None, *, raw: bool = False) -> Measured:
    """`measure_records` of a `.npy` file, or of the largest array of a `.npz` file.

    The sample period is `sample_s`, or else the `dt` of the `.npz` file, in seconds.
    """
    try:
        with Path(path).open("rb") as file:
            loaded = np.load(file)
            arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        records = max(arrays.values(), key=np.size)
        if sample_s is None and "dt" in arrays:
            sample_s = float(arrays["dt"].item())
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile):
        raise ValueError(
            f"{path} is not a .npy or .npz file of records, with at most one number named dt"
        ) from None
    if sample_s is None:
        raise ValueError(f"{path} does not hold its sample period, dt: give the records' rate")
    return measure_records(records, sample_s, raw=raw)


def measure_records(records: ArrayLike, sample_s: float, *, raw: bool = False) -> Measured:
    """Pulses and noise from `records` of either polarity, whose last axis is time.

    Each record offers its tallest pulse, unless that clips. Those that differ from the median
    pulse, as a double pulse or a burst of pick-up does, are left out. So is the lower half of the
    rest, since scaling a pulse scales its noise too. With `raw`, both are kept, and a pulse is
    scaled by its first peak.
    """
    check_range("the records' sample period", sample_s, 1e-15)
    given = np.atleast_2d(records)
    if given.dtype.kind not in "iuf" or given.size < _PIECES[-1] or not np.isfinite(given).all():
        raise ValueError(
            f"records must be finite numbers with time along the last axis, not {given.dtype} "
            f"of shape {given.shape}"
        )
    given = given.reshape(-1, given.shape[-1]).astype(float)
    signal, sigma = _remove_baselines(given)
    polarity = 1 if signal.max(axis=1).sum() > -signal.min(axis=1).sum() else -1
    upright = polarity * signal
    tall = (upright.max(axis=1) > _TALL * sigma) & ~_clipped(polarity * given)
    pulses = _single_pulses(upright[tall], sigma, raw)
    noise = _quiet_pieces(signal, sigma, pulses.shape[1] // _OVERSAMPLING)
    return Measured(pulses, sample_s / _OVERSAMPLING, noise, sample_s)


def _remove_baselines(records: np.ndarray) -> tuple[np.ndarray, float]:
    """The records less the mean of their quiet samples, and the standard deviation of those."""
    signal = records - np.median(records, axis=1, keepdims=True)
    # Most samples of a coarse digitiser equal their median, so the limit is at least one step.
    steps = np.abs(np.diff(records, axis=1))
    step = float(steps[steps > 0].min()) if steps.any() else 0.0
    sigma = _MAD_TO_SIGMA * float(np.median(np.abs(signal)))
    for _ in range(_ROUNDS):
        quiet = np.abs(signal) <= max(0.8 * _QUIET * sigma, 1.5 * step)
        signal -= ((signal * quiet).sum(axis=1) / np.maximum(quiet.sum(axis=1), 1))[:, None]
        sigma = float(signal[quiet].std())
    return signal, sigma


def _clipped(upright: np.ndarray) -> np.ndarray:
    """The records that reach the highest value of all, if more than one sample does."""
    at_top = upright == upright.max()
    return at_top.any(axis=1) & (at_top.sum() > 1)


def _single_pulses(records: np.ndarray, sigma: float, raw: bool) -> np.ndarray:
    rises, widths = np.array([_rise_and_width(record) for record in records]).reshape(-1, 2).T
    whole = np.isfinite(rises)
    if not whole.any():
        raise ValueError(
            f"no record holds a whole, unclipped pulse of {_TALL:g} times the noise ({sigma:.3g}): "
            "give triggered records, with time along the last axis"
        )
    records, rises = records[whole], rises[whole]
    before, after = (round(n * np.median(widths[whole]) * _OVERSAMPLING) for n in _SEARCH_WIDTHS)
    offsets = np.arange(-before, after) / _OVERSAMPLING
    pulses = np.array(
        [
            ndimage.map_coordinates(record, [rise + offsets], order=3)
            for record, rise in zip(records, rises, strict=True)
        ]
    )
    typical = np.median(pulses / pulses.max(axis=1, keepdims=True), axis=0)
    faint = np.flatnonzero(typical[:before] < _VISIBLE)
    onset = faint[-1] if faint.size else 0
    end = np.flatnonzero(np.abs(typical) > _VISIBLE)[-1]
    end += round(_TAPER * (end - onset))
    first_peak = np.flatnonzero(typical > 0.5)[-1]
    heights = pulses[:, before : first_peak + 1].max(axis=1)
    pulses = pulses[:, onset:end] / heights[:, None]

    if not raw:
        deviation = np.abs(pulses - np.median(pulses, axis=0))
        usual = np.hypot(_MAD_TO_SIGMA * np.median(deviation, axis=0), sigma / heights[:, None])
        single = (deviation <= _OUTLIER * usual + _VISIBLE).all(axis=1)
        if not single.any():
            raise ValueError("no two pulses of the records are alike: take them raw")
        pulses = pulses[single & (heights >= np.median(heights[single]))]
    pulses = pulses[:: -(-len(pulses) // _MOST_PULSES)]
    return pulses * _taper(pulses.shape[1], max((before - onset) // 2, 1))


def _rise_and_width(record: np.ndarray) -> tuple[float, float]:
    """When the tallest pulse passes half its height, and for how long; NaN if it is cut off."""
    peak = int(record.argmax())
    half = record[peak] / 2
    low = np.flatnonzero(record < half)
    place = int(low.searchsorted(peak))
    if place in (0, len(low)):
        return np.nan, np.nan
    last = low[place - 1]
    rise = last + (half - record[last]) / (record[last + 1] - record[last])
    return rise, low[place] - rise


def _taper(points: int, rising: int) -> np.ndarray:
    place = np.arange(points)
    ramp = np.minimum(place / rising, place[::-1] / (_TAPER * points))
    return np.sin(np.pi / 2 * np.minimum(ramp, 1)) ** 2


def _quiet_pieces(signal: np.ndarray, sigma: float, pulse_samples: int) -> np.ndarray:
    """Pieces that lie at least a pulse's length from any loud sample, each less its mean."""
    loud = ndimage.maximum_filter1d(np.abs(signal) > _QUIET * sigma, 2 * pulse_samples + 1, axis=1)
    for length in _PIECES:
        used = signal.shape[1] // length * length
        pieces = signal[:, :used].reshape(-1, length)
        pieces = pieces[~loud[:, :used].reshape(-1, length).any(axis=1) & pieces.any(axis=1)]
        if pieces.size > _PLENTIFUL * np.count_nonzero(~loud):
            break
    return pieces - pieces.mean(axis=1, keepdims=True)
