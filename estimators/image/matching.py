"""Comparing a frame with the reference: the frames before it, averaged in the first one's place.

The template is the reference behind a Wiener filter, which keeps the spatial frequencies at which
it stands out of the noise. The frame's residual is weighted by the template's gradient, as in the
Lucas-Kanade method. Its noise is independent of the template's, so the scores have no bias at any
dose, and neither the frame's edges nor missed pixels pull them towards zero.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from estimators.compiled.jit import Array, kernel
from estimators.image.resampling import warped
from estimators.image.wiener import BLUR, filtered, power_of, without_gaps

# Chance makes a few frequencies look certain, but by less than this many times the noise in all.
_MOST_CHANCE = 200.0
# Frames have the same contrast within this share.
_SAME_CONTRAST = 0.08
# What stripes leave in the means of the rows may be alike over this many.
_STRIPE_ROWS = 4.0


class RowSums(NamedTuple):
    """Sums along each row of the frame, where it overlaps the reference.

    The `score` of a further shift is `slope` times that shift, with the `variance`. `found` is the
    frame's product with the template, and `expected` a low estimate of that for the same specimen.
    """

    score: Array
    slope: Array
    variance: Array
    found: Array
    expected: Array
    found_variance: Array
    pixels: Array


class Match:
    """A frame and the reference, both NaN where unknown, whose noise has `noise_ratio` its power.

    Run `prepare` to its end first. The rows' means are ignored unless it is `with_means`.
    """

    def __init__(
        self, frame: Array, reference: Array, noise_ratio: float, *, with_means: bool = False
    ) -> None:
        self._with_means = with_means
        self.frame, self._reference, self._noise_ratio = frame, reference, noise_ratio
        self._shape = tuple(fft.next_fast_len(side, real=True) for side in frame.shape)
        # The power of the certain structure in the reference and in the frame, and that which the
        # other has at the same frequencies.
        self.structure = self.new_structure = self._kept_structure = self.known_structure = 0.0
        # The correlation at each whole shift, in its standard deviations.
        self.surface: Array
        # What differences between neighbours understate the slope of the scores by.
        self.steepness: Array
        self._template: Array
        self._moments: Array
        self._chance, self._colour = 0.0, 1.0

    @property
    def contrast(self) -> float:
        """The frame's amplitude over the reference's, where that has structure."""
        return math.sqrt(max(self._kept_structure, 0.0) / self.structure) if self.structure else 1.0

    def prepare(self) -> Generator[None, None, None]:
        """Each step takes about one Fourier transform."""
        new, new_power, _ = self._spectrum(self.frame)
        noise, white = _noise_of(new_power)
        yield
        old, old_power, known = self._spectrum(self._reference)
        yield
        ky = 2 * np.pi * fft.fftfreq(self._shape[0])
        kx = 2 * np.pi * fft.rfftfreq(self._shape[1])
        weight = (np.exp(-0.5 * (BLUR * kx) ** 2) * white / noise).astype(np.float32)
        weight[0] *= self._with_means
        gain, sums = filtered(old_power, new_power, noise, self._noise_ratio, weight, ky)
        per_bin = 2 / (self._shape[0] * self._shape[1])
        self.structure = per_bin * _beyond_chance(sums.old, noise * self._noise_ratio)
        self.new_structure = per_bin * _beyond_chance(sums.new, noise)
        self._kept_structure = per_bin * float(sums.new_at_old.sum())
        self.known_structure = per_bin * float(sums.old_at_new.sum())
        self._chance, sine = per_bin * float(sums.chance.sum()), np.sin(kx)
        self._moments = sums.power @ np.vander(sine, 5, True)
        along = sine**2 @ sums.shared[0], kx * sine @ sums.shared[0]
        steep = [_steepness(*sums.shared[1:].sum(axis=1)), _steepness(*along)]
        self.steepness = np.sqrt(np.outer(steep, steep))
        by_column = sums.power[0] + 1e-300
        self._colour = max(float(by_column @ noise / by_column.sum() / white), 1.0)
        yield
        old *= gain
        height, width = self.frame.shape
        self._template = np.ascontiguousarray(fft.irfft2(old, self._shape)[:height, :width])
        yield
        spread = math.sqrt(per_bin * known * float(by_column @ noise))
        new *= np.conjugate(old, out=old)
        self.surface = fft.irfft2(new, self._shape)
        self.surface /= np.float32(max(spread, 1e-20))

    def sums(self, shift: Array) -> RowSums:
        """Compare the frame with the reference moved by `shift`, which is (rows, 2)."""
        out = np.zeros((len(shift), 14))
        reference, template = warped(self._reference, -shift), warped(self._template, -shift)
        _compare(self.frame, reference, template, self._with_means, out)
        slope, variance = (out[:, [k, k + 1, k + 1, k + 2]].reshape(-1, 2, 2) for k in (2, 5))
        found, expected, found_variance, pixels = out[:, 8:12].T
        # Stripes make the noise of neighbours along a row alike.
        variance, found_variance = variance * self._colour, found_variance * self._colour
        expected = expected - self._chance * pixels
        # A change of contrast would otherwise pass for a stretch of the frame.
        change = self.contrast - 1
        score = out[:, :2] + (change * out[:, 12:] if abs(change) > _SAME_CONTRAST else 0.0)
        return RowSums(score, slope, variance, found, expected, found_variance, pixels)

    def frequency(self, direction: Array) -> float:
        """The typical spatial frequency of the template's gradient along a unit vector."""
        y, x = direction
        second, fourth = (
            sum(
                math.comb(n, j) * y**j * x ** (n - j) * self._moments[j, n - j]
                for j in range(n + 1)
            )
            for n in (2, 4)
        )
        return math.sqrt(fourth / second) if second > 0 and fourth > 0 else math.inf

    def _spectrum(self, image: Array) -> tuple[Array, Array, int]:
        """The transform, its power for each known pixel, and how many."""
        filled = np.empty_like(image)
        known = max(without_gaps(image, filled), 1)
        spectrum = np.ascontiguousarray(fft.rfft2(filled, self._shape))
        spectrum[:, 0] *= self._with_means
        spectrum[0, 0] = 0
        power = np.empty(spectrum.shape, np.float32)
        power_of(spectrum.view(np.float32).ravel(), np.float32(1 / known), power.ravel())
        return spectrum, power, known


def _noise_of(power: Array) -> tuple[Array, float]:
    """The noise at each frequency along the rows, and its usual level.

    It is what changes from row to row, and so includes the stripes.
    """
    quarter = len(power) // 4
    fine = power[quarter : -quarter or None]
    noise = np.partition(fine, len(fine) // 2, axis=0)[len(fine) // 2] / np.float32(math.log(2))
    white = max(float(np.median(noise)), 1e-6 * float(power.mean()), 1e-12)
    noise[0] = max(noise[0], noise[1])
    return np.maximum(ndimage.uniform_filter1d(noise, 3), np.float32(white)), white


def _steepness(understated: float, true: float) -> float:
    return min(max(float(true / understated), 1.0), 3.0) if understated > 0 else 1.0


def _beyond_chance(by_column: Array, noise: Array) -> float:
    return max(float(by_column.sum()), 0.0) if (by_column / noise).sum() > _MOST_CHANCE else 0.0


@kernel
def _compare(frame: Array, reference: Array, template: Array, with_means: bool, out: Array) -> None:
    for row in range(1, len(frame) - 1):
        above, own, below = frame[row - 1], frame[row], frame[row + 1]
        old, up, middle, down = reference[row], template[row - 1], template[row], template[row + 1]
        gy = gx = hyy = hyx = hxx = vyy = vyx = vxx = found = expected = spread = 0.0
        count = offset = sum_y = sum_x = tilt_y = tilt_x = old_y = old_x = old_sum = 0.0
        for x in range(1, len(own) - 1):
            ty, tx = 0.5 * (down[x] - up[x]), 0.5 * (middle[x + 1] - middle[x - 1])
            fy, fx = 0.5 * (below[x] - above[x]), 0.5 * (own[x + 1] - own[x - 1])
            residual, t = np.float64(own[x] - old[x]), np.float64(middle[x])
            if math.isnan(residual + ty + tx + fy + fx):
                continue
            y_term, x_term = residual * ty, residual * tx
            gy, gx = gy - y_term, gx - x_term
            hyy, hyx, hxx = hyy + fy * ty, hyx + 0.5 * (fy * tx + fx * ty), hxx + fx * tx
            vyy, vyx, vxx = vyy + y_term * y_term, vyx + y_term * x_term, vxx + x_term * x_term
            found, expected = found + own[x] * t, expected + old[x] * t
            spread += (residual * t) ** 2
            count, offset, sum_y, sum_x = count + 1.0, offset + residual, sum_y + ty, sum_x + tx
            tilt_y, tilt_x = tilt_y + fy, tilt_x + fx
            old_y, old_x, old_sum = old_y + old[x] * ty, old_x + old[x] * tx, old_sum + old[x]
        # The two rows have lost different means, since they cover different parts of the specimen.
        share = 1.0 / max(count, 1.0)
        offset, tilt_y, tilt_x = offset * share, tilt_y * share, tilt_x * share
        if with_means:
            vyy += _STRIPE_ROWS * (offset * sum_y) ** 2
        else:
            gy, gx = gy + offset * sum_y, gx + offset * sum_x
            old_y, old_x = old_y - old_sum * share * sum_y, old_x - old_sum * share * sum_x
            hyy, hxx = hyy - tilt_y * sum_y, hxx - tilt_x * sum_x
            hyx -= 0.5 * (tilt_y * sum_x + tilt_x * sum_y)
        sums = (gy, gx, hyy, hyx, hxx, vyy, vyx, vxx, found, expected, spread, count, old_y, old_x)
        for k in range(14):
            out[row, k] = sums[k]
