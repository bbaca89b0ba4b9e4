"""The exact means of those sums that depend on one linear filter of the signal.

Such a filter's output is shot noise. With h the filtered pulse and M the characteristic function of
a particle's height, the output's own characteristic function is

    ln phi(w) = rate x sum over t of (M(w h(t)) - 1) - (w noise)^2 / 2.

Its absolute and positive-part moments are integrals of phi (Pinelis, J. Theor. Probab. 24, 2011).
With w and h on one logarithmic grid, the sum over t is a correlation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.pulses.response import Response

# Their places among `STATISTICS`. The peaks and the slope of the root need two filters at once.
EXACT = [1, 2, 3, 5, 6, 7, 8, 9, 11]
_STEP = 0.06
_NEGLIGIBLE = -25.0  # of ln phi
_FREQUENCIES = np.exp(np.arange(math.log(3e-5), math.log(600), _STEP))
_VALUES = np.exp(np.arange(math.log(2e-4), math.log(8), _STEP))
_PRODUCTS = _FREQUENCIES[0] * _VALUES[0] * np.exp(_STEP * np.arange(512))
_WIDE, _SLOPE, _BEND, _NARROW, _NARROW_BEND = range(5)
# The filter behind each of those sums.
FILTER_OF = np.array([_WIDE] * 3 + [_SLOPE, _BEND] + [_NARROW] * 3 + [_NARROW_BEND])
# An electron that skips a dynode comes out at about this share of the others' height.
_SMALL = 0.25


class HeightDistribution(NamedTuple):
    """What sets the height of a particle's pulse, besides its yield.

    `gain` is the electron height over the detector's, and `spread` its deviation over its mean. A
    share `small` of the electrons is amplified too little, which skews the gamma distribution. The
    spread is that of the others.
    """

    spread: float
    excess: float = 0.0
    gain: float = 1.0
    small: float = 0.0

    def electron(self, frequency: Array) -> Array:
        """The characteristic function of one electron's height."""
        variance = max(self.spread, 0.02) ** 2
        usual = self.gain / (1 - self.small * (1 - _SMALL)) * frequency
        gamma = (1 - 1j * variance * usual) ** (-1 / variance)
        return gamma + self.small * (1 / (1 - 1j * _SMALL * usual) - gamma)

    @property
    def square(self) -> float:
        """The mean square of one electron's height."""
        usual = self.gain / (1 - self.small * (1 - _SMALL))
        return usual**2 * ((1 - self.small) * (1 + self.spread**2) + self.small * 2 * _SMALL**2)


class ShotNoise:
    """For one detector's filters and noise, and pulses that are drawn from the rows of `bank`."""

    def __init__(self, response: Response, bank: Array) -> None:
        wide, narrow = self._filters = response.wide, response.narrow
        kinds = [(wide, 0), (wide, 1), (wide, 2), (narrow, 0), (narrow, 2)]
        pulses = [np.diff(used.apply(bank), order) for used, order in kinds]
        self._areas = np.array([each.sum() / len(bank) for each in pulses])
        self._power = float(np.square(pulses[_NARROW]).sum() / len(bank))
        shares = np.array([[_on_grid(sign * each) for each in pulses] for sign in (1, -1)])
        up, down = np.fft.ifft(shares / len(bank), len(_PRODUCTS)) * len(_PRODUCTS)
        self._up, self._down = up[:, None], down[:, None]
        spectrum = response.noise_spectrum
        points = 2 * (len(spectrum) - 1)
        difference = 2 * np.sin(np.pi * np.fft.rfftfreq(points))
        self._noise = np.array(
            [
                np.mean(np.abs(np.fft.rfft(used.taps, points) * difference**order) ** 2 * spectrum)
                for used, order in kinds
            ]
        )

    def means(
        self,
        rates: Array,
        yields: Array,
        heights: HeightDistribution,
        *,
        noise: float = 1.0,
        baseline: float = 0.0,
        dark: float = 0.0,
    ) -> Array:
        """Return [rate, yield, `EXACT`] per working sample.

        `noise` is over the detector's, `baseline` in electron heights, and `dark` the rate of
        single electrons that no particle freed.
        """
        electron, b = heights.electron(_PRODUCTS) - 1, heights.excess
        freed = yields[:, None] * electron
        particle = np.expm1(-np.log1p(-b * freed) / b if abs(b) > 1e-6 else freed)
        terms = np.vstack([particle, electron])
        summed = np.fft.ifft(np.fft.fft(terms) * self._up + np.fft.fft(terms.conj()) * self._down)
        summed = summed[..., : len(_FREQUENCIES)]
        wide, narrow = self._filters
        level = baseline * np.array([wide.gain, 0, 0, narrow.gain, 0])
        variance, w = noise**2 * self._noise, _FREQUENCIES
        rest = dark * summed[:, -1] + 1j * level[:, None] * w - variance[:, None] * w**2 / 2
        exponent = rates[:, None, None] * summed[:, None, :-1] + rest[:, None, None]
        phi = np.exp(exponent, out=np.zeros_like(exponent), where=exponent.real > _NEGLIGIBLE)

        electrons = np.outer(rates, yields) + dark
        mean = heights.gain * electrons * self._areas[:, None, None] + level[:, None, None]
        pairs = np.outer(rates, yields**2) * (1 + b) * heights.gain**2
        square = self._power * (electrons * heights.square + pairs) + variance[_NARROW]
        columns = (
            mean[_WIDE],
            _capped(phi[_WIDE], wide.noise),
            _root(phi[_WIDE], mean[_WIDE], 0.0),
            _absolute(phi[_SLOPE]),
            _absolute(phi[_BEND]),
            square + mean[_NARROW] ** 2,
            _capped(phi[_NARROW], narrow.noise),
            _root(phi[_NARROW], mean[_NARROW], narrow.noise),
            _absolute(phi[_NARROW_BEND]),
        )
        return np.stack(columns, axis=-1)


def _on_grid(values: Array) -> Array:
    """Share each positive value between the two nearest of `_VALUES`, keeping its size."""
    grid = np.append(0.0, _VALUES)
    place = np.interp(values[values > 0], grid, np.arange(len(grid)))
    below, size = place.astype(int), len(grid) + 1
    upper = place - below
    return (np.bincount(below, 1 - upper, size) + np.bincount(below + 1, upper, size))[1:-1]


def _beyond(power: float) -> float:
    """The sum of a geometric series of this power of the frequency, past the grid's end."""
    return 1 / math.expm1(power * _STEP)


def _absolute(phi: Array) -> Array:
    """The mean of |x|."""
    w = _FREQUENCIES
    return 2 / math.pi * _STEP * ((1 - phi.real) @ (1 / w) + _beyond(1) / w[-1])


def _capped(phi: Array, least: float) -> Array:
    """The mean of x - least, clipped to between 0 and 1."""
    w = _FREQUENCIES
    # The grid cannot follow the upper corner's fastest oscillations, which add up to nothing.
    upper = np.exp(-1j * w * (least + 1) - (w * _STEP / 4) ** 6)
    return 0.5 + _STEP / math.pi * (phi @ ((upper - np.exp(-1j * w * least)) / w)).real


def _root(phi: Array, mean: Array, least: float) -> Array:
    """The mean of the square root of x - least, where that is positive."""
    w = _FREQUENCIES
    inside = phi @ (np.exp(-1j * w * least) / w**0.5) - (w**-0.5).sum()
    ends = _beyond(0.5) * (1j * (mean - least) * w[0] ** 0.5 - w[-1] ** -0.5)
    return _STEP / (2 * math.sqrt(math.pi)) * ((inside + ends) / 1j**1.5).real
