"""What a visit's other sums are expected to be, given its summed height and the particle rate.

The height stands in for the yield, so no yield has to be fitted. It is a noisy stand-in, and the
means are curved in it. They are therefore deconvolved with that noise, to its third cumulant.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d

from estimators.compiled.jit import Array
from estimators.pulses.equations import errors_of
from estimators.pulses.response import FWHM_PER_SIGMA, Response
from estimators.pulses.shot_noise import FILTER_OF, HeightDistribution, ShotNoise
from estimators.pulses.simulation import DEPARTURES

_RATES, _YIELDS = 4, 13
# The nodes of the yield are even below this share of its mean, and geometric above.
_KNEE = 0.5
_NUDGE = 1e-3
# What may pass for wide emission: dark pulses per particle, and the share of small electrons.
RIVALS = ("dark", "small")
# So many random errors of the pulse's shape stand for all. Each has a rough part and a smooth one
# where the pulse is tall, given as a length in pulse widths and a size over the width's own error.
# Those are what calibrations of a known pulse leave.
_SHAPES, _ROUGH, _SMOOTH = 16, (0.04, 0.27), (0.2, 0.68)
# The width, the noise and the baseline may have moved this far since they were calibrated.
_LEAST_WIDTH_ERROR, _LEAST_NOISE_ERROR, _BASELINE_ERROR = 0.004, 0.02, 0.02
# How well a calibration gives the noise in each band, and the size of the pulses' variation.
_BAND_ERROR, _VARIATION_ERROR = 0.01, 0.1
# The relative error of each mean for all other causes. Differences rest on the finest detail.
_OWN_ERRORS = np.array([1, 1, 10, 10, 1, 1, 1, 10]) * 1e-4


@functools.lru_cache(maxsize=2)
def _signals_of(response: Response) -> tuple[ShotNoise, list[ShotNoise], Array]:
    """Return the detector's signal, others with nudged pulses, and their errors in nudges."""
    bank, rng = response.bank, np.random.default_rng(0)
    error = errors_of(response.detector)[list(DEPARTURES).index("width")]
    banks, sizes = [response.pulses(1 + _NUDGE)], [max(error, _LEAST_WIDTH_ERROR)]
    mean = bank
    if response.detector.pulse_variation:
        # Neighbours in the bank differ only in the sign of their departure from the mean shape.
        mean = np.repeat((bank[::2] + bank[1::2]) / 2, 2, axis=0)
        banks.append(bank + _NUDGE * (bank - mean))
        sizes.append(_VARIATION_ERROR)
    # Each pulse of the bank has its own phase, which its centre shows.
    samples = np.arange(bank.shape[1])
    times = (samples - (mean @ samples / mean.sum(axis=1))[:, None]) / response.width
    grid = np.arange(times.min(), times.max(), _ROUGH[0])
    alive = np.interp(times, *_span_of(times, mean))
    for _ in range(_SHAPES):
        rough, smooth = (
            size * np.interp(times, grid, _smooth_noise(rng, len(grid), length / _ROUGH[0]))
            for length, size in (_ROUGH, _SMOOTH)
        )
        banks.append(bank + _NUDGE * (rough * alive + smooth * np.sqrt(np.abs(mean))))
        sizes.append(error / math.sqrt(_SHAPES))
    others = [ShotNoise(response, each) for each in banks]
    return ShotNoise(response, bank), others, np.array(sizes) / _NUDGE


def _span_of(times: Array, pulses: Array) -> tuple[Array, Array]:
    """Return the corners of a window that is 1 where the pulses are known."""
    first, last = np.quantile(times[pulses != 0], [0, 1])
    return np.array([first, first + 0.2, last - 0.2, last]), np.array([0.0, 1.0, 1.0, 0.0])


def _smooth_noise(rng: np.random.Generator, count: int, length: float) -> Array:
    values = gaussian_filter1d(rng.standard_normal(count), length)
    return values * math.sqrt(2 * math.sqrt(math.pi) * length)


class ExpectedSums:
    """On nodes that span a rough guess of the `rates`, and the `yields` that go with that guess.

    `by_rate` and `by_yield` interpolate from the nodes to those. The true rates are `factor` times
    the guess. Every result is [..., rate, yield, sum], for each of `EXACT` but the height.
    """

    def __init__(
        self, response: Response, visit_samples: float, rates: Array, yields: Array
    ) -> None:
        self._response, self._samples = response, visit_samples
        self._signal, self._others, self._sizes = _signals_of(response)
        middle, half = np.log(rates.max() * rates.min()) / 2, np.ptp(np.log(rates)) / 2 + 0.05
        places = middle - half * np.cos(np.pi * (np.arange(_RATES) + 0.5) / _RATES)
        self._rates = np.exp(places)
        self.by_rate = make_interp_spline(places, np.eye(_RATES), _RATES - 1)(np.log(rates))
        knee = _KNEE * yields.mean()
        self._yields = knee * np.sinh(np.linspace(0, np.arcsinh(yields.max() / knee), _YIELDS))
        spline = make_interp_spline(self._yields, np.eye(_YIELDS), 5)
        self.by_yield = spline(yields)
        self._derivatives = [spline(self._yields, order) for order in range(5)]
        # Pulses that straddle two visits take this share from the variance of either.
        self._spill = 2 * response.wide.width / FWHM_PER_SIGMA / math.sqrt(math.pi) / visit_samples

    def at(self, heights: HeightDistribution, factor: float) -> Array:
        rates, eta = self._nodes(heights, factor)
        b, one, unit = heights.excess, 1 + heights.spread**2, factor * heights.gain
        particles, pairs = (rates * self._samples)[:, None], eta**2 * (1 + b)
        quiet = self._response.noise_spectrum[0] * self._samples / self._response.area**2
        second = (eta * one + pairs) * (1 - self._spill) / particles + quiet / particles**2
        third = (eta * one * (2 * one - 1) + pairs * (3 * one + eta * (1 + 2 * b))) / particles**2
        second, third = (unit**2 * second)[..., None], (unit**3 * third)[..., None]
        same, _, curve, twist, fourth = self._derivatives
        blur = same + second / 2 * curve + third / 6 * twist + second**2 / 8 * fourth
        return np.linalg.solve(blur, self._signal.means(rates, eta, heights)[..., 1:])

    def side_effects(
        self, heights: HeightDistribution, factor: float
    ) -> tuple[Array, Array, Array]:
        """Return the slope in the baseline, those in the `RIVALS`, and the likely errors.

        Each of the last is one standard deviation of something else that the detector's file may
        have wrong. All are at a fixed height.
        """
        nodes, detector = self._nodes(heights, factor), self._response.detector
        means = functools.partial(self._signal.means, *nodes)
        usual = means(heights)
        along = self._derivatives[1] @ usual
        along /= along[..., :1]

        def change(*nudged: Array) -> Array:
            changes = np.array(nudged) - usual
            return (changes - changes[..., :1] * along)[..., 1:]

        baseline, noise, *rivals = change(
            means(heights, baseline=_NUDGE),
            means(heights, noise=1 + _NUDGE),
            means(heights, dark=_NUDGE * nodes[0].mean()),
            means(heights._replace(small=_NUDGE)),
        ) / np.array(_NUDGE)
        noise_error = errors_of(detector)[list(DEPARTURES).index("noise")]
        errors = [_BASELINE_ERROR * baseline, max(noise_error, _LEAST_NOISE_ERROR) * noise]
        if detector.noise_spectrum:
            errors += [_BAND_ERROR * noise * (FILTER_OF[1:] == each) for each in set(FILTER_OF)]
        errors += [(usual - usual[:, :1])[..., 1:] * own for own in np.diag(_OWN_ERRORS)]
        shapes = change(*(other.means(*nodes, heights) for other in self._others))
        errors += list(shapes * self._sizes[:, None, None, None])
        return baseline, np.array(rivals), np.array(errors)

    def _nodes(self, heights: HeightDistribution, factor: float) -> tuple[Array, Array]:
        return self._rates * factor, self._yields / (factor * heights.gain)
