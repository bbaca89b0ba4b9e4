"""A detector at one sample rate: its pulses, its noise, and the filters that sharpen the pulses.

Everything here is in electron heights and working samples. A working sample is the mean of
`decimation` samples, so that a pulse is never more than 14 of them wide.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import cho_factor, cho_solve, toeplitz

from estimators.compiled.jit import Array
from estimators.pulses.detector import LEAD, STEPS_PER_WIDTH, VARIATION_STEP, Detector

FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
# Samples per pulse width after averaging. Calibration keeps all that sharpening could recover.
FINE_WIDTH = 12
# Scans keep fewer, which adds up to 2 % to the yield's error and saves half the work.
_LEAST_WIDTH = 7
# Below this a pulse can fall between two samples, and above that no visit could hold one.
_NARROWEST, _WIDEST = 0.7, 1e5
# Single pulses that stand for all: each has its own arrival time within a sample.
_BANK = 256
# The pulse power per sample that the filters are designed for: helium at about 1.6 pA.
_DESIGN_POWER = 3.0
# The noise that the wide and the narrow filter may leave. Found by simulation; the optimum is flat.
_WIDE_NOISE, _NARROW_NOISE = 0.12, 0.45
# The narrowest results, in samples and as a share of the pulse's width. Sharpening any further
# would rest on details of the pulse that no calibration fixes.
_LEAST_WIDE, _LEAST_NARROW = (2.8, 0.38), (1.9, 0.24)
# How far a sharpened pulse may ring below zero, as a share of its peak.
_MOST_RINGING = 0.05
# Taps at a filter's ends that are under this share of its largest are left out.
_IDLE_TAP = 0.003
# No real signal is quieter than this, and the thresholds need a scale.
LEAST_NOISE = 0.01
_SPECTRUM_POINTS = 1024


class Filter(NamedTuple):
    """A filter that turns each pulse into a Gaussian of the same height at its arrival time.

    Output t is the sum of `taps[j]` times input `t - before + j`.
    """

    taps: Array
    before: int
    width: float
    noise: float

    @property
    def gain(self) -> float:
        """What a constant input is multiplied by."""
        return float(self.taps.sum())

    def apply(self, signal: Array) -> Array:
        """Filter along the last axis, taking the signal as zero beyond its ends."""
        from scipy.ndimage import correlate1d

        origin = self.before - len(self.taps) // 2
        return correlate1d(signal, self.taps, mode="constant", origin=origin)


class Response:
    """The detector as the kernels see it."""

    def __init__(
        self, detector: Detector, sample_rate_hz: float, least_width: float = _LEAST_WIDTH
    ) -> None:
        width = detector.pulse_width_s * sample_rate_hz
        if not _NARROWEST <= width <= _WIDEST:
            raise ValueError(
                f"at {sample_rate_hz:.4g} samples a second the detector's pulses are {width:.3g} "
                f"samples wide, and they must be {_NARROWEST:g} to {_WIDEST:,.0f}; check the dwell "
                "and the detector's pulse_width_s, both in seconds"
            )
        self.detector, self.sample_rate_hz = detector, sample_rate_hz
        self.decimation = max(int(width // least_width), 1)
        self.width = width / self.decimation
        self._shape = _shape_of(detector)
        self.noise_spectrum = self._working_noise()
        self.noise = math.sqrt(self.noise_spectrum.mean())
        # Shapes have room on both sides for the filters' reach.
        self._before = math.ceil(1.25 * self.width) + 3
        self._taps = self._before + math.ceil(2 * self.width) + 5
        self.lead = self._taps + math.ceil(LEAD * self.width)
        length = math.ceil(self._shape.x[-1] * self.width) + self.lead + self._before + 2
        self._times = np.arange(length) - float(self.lead)
        self._phases = (np.arange(_BANK) // 2 + 0.5) / (_BANK // 2)
        self.bank = self.pulses()
        mean = self.bank.mean(axis=0)
        self.area = float(mean.sum())
        self.delay = float((mean * self._times).sum() / self.area - 0.5)
        self.power_spectrum = np.mean(_power(self.bank), axis=0)
        self._design_filters()

    def _design_filters(self) -> None:
        lags = np.fft.irfft(_DESIGN_POWER * self.power_spectrum + self.noise_spectrum)
        self._normal = cho_factor(toeplitz(lags[: self._taps]))
        wide = self._narrowest_filter(_LEAST_WIDE, _WIDE_NOISE)
        narrow = self._narrowest_filter(_LEAST_NARROW, _NARROW_NOISE, wide.width / 1.45)
        # Each tap costs time on every sample, so both are solved again without the idle ones.
        sizes = np.abs([wide.taps, narrow.taps])
        needed = (sizes > _IDLE_TAP * sizes.max(axis=1, keepdims=True)).any(axis=0)
        needed[self._before] = True
        first, last = np.flatnonzero(needed)[[0, -1]].tolist()
        self._before, self._taps = self._before - first, last + 1 - first
        self._normal = cho_factor(toeplitz(lags[: self._taps]))
        self.wide, self.narrow = self.filter_for(wide.width), self.filter_for(narrow.width)

    def pulses(self, stretch: float = 1.0) -> Array:
        """Return single pulses of height 1 as rows. Each arrives within sample `lead`."""
        times = (self._times - self._phases[:, None]) / (self.width * stretch)
        # A working sample is the mean of samples that are spread about its own time.
        spread = np.linspace(-0.5, 0.5, 2 * min(self.decimation, 4) + 1)[1::2] / self.width
        pulses = np.mean([np.nan_to_num(self._shape(times + shift)) for shift in spread], axis=0)
        detector = self.detector
        if not detector.pulse_variation:
            return pulses
        grid = np.arange(len(detector.pulse_variation)) / STEPS_PER_WIDTH - LEAD
        envelope = np.interp(times, grid, detector.pulse_variation, left=0, right=0)
        spectrum = np.array(detector.variation_spectrum or (1.0, 1.0)) + 1e-9
        cycles = np.fft.rfftfreq(_SPECTRUM_POINTS) * self.width
        power = np.interp(cycles, np.arange(len(spectrum)) * VARIATION_STEP, spectrum)
        draws = coloured_noise(np.random.default_rng(0), power / power.mean(), pulses.size // 2)
        # Each draw is used with both signs, so that the mean pulse stays exact.
        signs = np.tile([[1.0], [-1.0]], (_BANK // 2, 1))
        return pulses + envelope * signs * np.repeat(draws.reshape(_BANK // 2, -1), 2, axis=0)

    def filter_for(self, width: float) -> Filter:
        """Return the least-squares filter from the pulses to a Gaussian `width` samples wide."""
        distance = (self._times - self._phases[:, None]) * (FWHM_PER_SIGMA / width)
        target = np.fft.rfft(np.exp(-0.5 * distance**2), _SPECTRUM_POINTS)
        cross = np.fft.irfft((np.fft.rfft(self.bank, _SPECTRUM_POINTS) * target.conj()).mean(0))
        taps = cho_solve(self._normal, _DESIGN_POWER * np.roll(cross, self._before)[: self._taps])
        # Scaled so that a Gaussian of this width would have the pulse's height.
        taps *= width / FWHM_PER_SIGMA * math.sqrt(2 * math.pi) / (self.area * taps.sum())
        noise = math.sqrt(np.mean(_power(taps) * self.noise_spectrum))
        return Filter(taps.astype(np.float32), self._before, width, noise)

    def _narrowest_filter(
        self, least: tuple[float, float], most_noise: float, widest: float | None = None
    ) -> Filter:
        narrowest = max(least[0], least[1] * self.width)
        widest = max(widest or 1.1 * self.width, narrowest)
        for width in np.geomspace(narrowest, widest, 2 + int(25 * math.log(widest / narrowest))):
            found = self.filter_for(float(width))
            ringing = -found.apply(self.bank).reshape(-1, 16, len(self._times)).mean(1).min()
            if found.noise <= most_noise and ringing <= _MOST_RINGING:
                break
        return found

    def _working_noise(self) -> Array:
        """Return the noise's power at each frequency; its mean is the variance."""
        detector, factor = self.detector, self.decimation
        # A quiet baseline can sit on one step of the digitiser, but pulses cross many.
        noise = max(detector.noise, detector.resolution / math.sqrt(12)) / detector.electron_height
        cycles = np.fft.rfftfreq(_SPECTRUM_POINTS)
        if not detector.noise_spectrum:
            return np.full(len(cycles), max(noise**2 / factor, LEAST_NOISE**2))
        assert detector.sample_rate_hz is not None
        known = np.linspace(0, detector.sample_rate_hz / 2, len(detector.noise_spectrum))
        # Averaging folds `factor` bands of the samples' spectrum onto each working frequency.
        bands = (cycles + np.arange(factor)[:, None]) / factor
        bands = np.minimum(bands, 1 - bands)
        power = np.interp(bands * self.sample_rate_hz, known, detector.noise_spectrum) + 1e-9
        passed = (np.sinc(bands * factor) / np.sinc(bands)) ** 2
        return np.maximum(noise**2 * (power * passed).mean(axis=0) / power.mean(), LEAST_NOISE**2)


def coloured_noise(rng: np.random.Generator, power: Array, samples: int) -> Array:
    """Return Gaussian noise whose power, from zero to half the sample rate, is `power`."""
    amplitude = np.interp(np.fft.rfftfreq(samples), np.linspace(0, 0.5, len(power)), power) ** 0.5
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(samples)) * amplitude, samples)


def _power(signals: Array) -> Array:
    return np.abs(np.fft.rfft(signals, _SPECTRUM_POINTS)) ** 2


def _shape_of(detector: Detector) -> CubicSpline:
    """Return the mean pulse against time in widths. It is NaN outside its span."""
    values = np.array(detector.pulse)
    if not detector.pulse:
        # (t exp(1 - t))^3 is 1.377 wide at half height.
        t = 1.377 * np.maximum(np.arange(5 * STEPS_PER_WIDTH) / STEPS_PER_WIDTH - LEAD, 0)
        values = (t * np.exp(1 - t)) ** 3
    times = np.arange(len(values)) / STEPS_PER_WIDTH - LEAD
    return CubicSpline(times, values, extrapolate=False)
