"""The signal chain: from particles to pulses, and through the amplifier to the digitiser."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from instrument_sim import kernels
from instrument_sim.analogue.detector import SAMPLE_TYPES, Analogue
from instrument_sim.analogue.noise import MeasuredNoise, Wander, WhiteNoise
from instrument_sim.analogue.shapes import pickup_table, pulse_table
from instrument_sim.faults import GLITCH_SAMPLES
from instrument_sim.kernels import TICKS

_STRETCH_SAMPLES = 2**17  # computed at a time, so that the work stays in the processor's cache
_FLOAT_FULL_SCALE = 60.0  # electrons that a glitch reads in floats; eight bits hold as many

# One visit: first its conditions, then from `particles` on its truth. Heights are in electrons.
VISIT = np.dtype(
    [
        ("lam", "f8"),
        ("eta", "f8"),
        ("dark", "f8"),  # mean number of single electrons that no particle freed
        ("pickup", "f8"),  # mean number of bursts
        ("gain", "f8"),  # over the nominal gain
        ("width", "f8"),  # over the nominal width of a pulse
        ("offset", "f8"),
        ("noise", "f8"),
        ("clip", "f8"),
        ("glitch", "i8"),  # the sample at which one starts, or -1
        ("particles", "i8"),
        ("pulses", "i8"),
        ("electrons", "i8"),
        ("heights", "f8"),
    ]
)


class Stretch(NamedTuple):
    """Consecutive samples from number `first` on. Each visit among them begins at its `starts`."""

    first: int
    samples: np.ndarray
    starts: np.ndarray


class Chain:
    """One continuous signal. Sample k is taken at tick k * TICKS, and the clock starts at 0."""

    def __init__(
        self,
        detector: Analogue,
        rng: np.random.Generator,
        rate_hz: float,
        dwell_s: float,
        excess: float = 0.0,
    ) -> None:
        self._detector = detector
        self._dwell_s = dwell_s
        self._excess = float(excess)
        self.dwell_ticks = round(dwell_s * rate_hz * TICKS)
        self._pulse_rng, self._pickup_rng, noise_rng, wander_rng = rng.spawn(4)
        self._pulses, self._ringing = pulse_table(detector, rate_hz), pickup_table()
        self._noise = (
            WhiteNoise(noise_rng)
            if detector.measured_noise is None
            else MeasuredNoise(noise_rng, detector.measured_noise, rate_hz)
        )
        self._wander = Wander(wander_rng, detector.wander_s * rate_hz)
        self._leak = -math.expm1(-1 / (rate_hz * (detector.coupling_s or math.inf)))
        self._charge = 0.0
        self._tails = np.zeros(max(self._pulses.shape[2], self._ringing.shape[2]), np.float32)
        self._tick = 0

    @property
    def memory_ticks(self) -> int:
        """For how long a pulse or a burst shows in the signal."""
        return len(self._tails) * TICKS

    @property
    def pulse_area(self) -> float:
        """What the samples of a pulse of height 1 add up to, on average."""
        return float(self._pulses.sum(axis=2, dtype=float).mean())

    def settle(self, electrons: float) -> None:
        """Charge the coupling capacitor as a long exposure to `electrons` a dwell would have."""
        self._charge = electrons * self.pulse_area * TICKS / self.dwell_ticks

    def ticks(self, dwells: float) -> int:
        return round(dwells * self.dwell_ticks)

    def visits(self, lam: np.ndarray, eta: np.ndarray, dark: np.ndarray) -> np.ndarray:
        """An array of `VISIT`, for a detector without faults."""
        detector, visits = self._detector, np.zeros(len(lam), VISIT)
        visits["lam"], visits["eta"], visits["dark"] = lam, eta, dark
        visits["pickup"] = detector.pickup_hz * self._dwell_s
        visits["gain"] = visits["width"] = 1
        visits["noise"], visits["glitch"] = detector.noise, -1
        visits["clip"] = detector.clip or math.inf
        return visits

    def record(self, visits: np.ndarray, idle: dict[int, int]) -> Iterator[Stretch]:
        """The signal of `visits`, whose truth is filled in on the way.

        `idle` maps a visit to the unmeasured ticks before it, which the beam spends on its pixel.
        """
        most = max(_STRETCH_SAMPLES * TICKS // self.dwell_ticks, 1)
        for begin, end in pairwise(sorted({*range(0, len(visits), most), *idle, len(visits)})):
            for done in range(0, idle.get(begin, 0), _STRETCH_SAMPLES * TICKS):
                yield self._wait(visits[begin], min(idle[begin] - done, _STRETCH_SAMPLES * TICKS))
            yield self._render(visits[begin:end], self.dwell_ticks)

    def _wait(self, visit: np.void, ticks: int) -> Stretch:
        idle = np.array([visit])
        for mean in ("lam", "dark", "pickup"):
            idle[mean] *= ticks / self.dwell_ticks
        idle["glitch"] = -1
        if self._detector.blanking:
            idle["lam"] = 0
        stretch = self._render(idle, ticks)
        return stretch._replace(starts=stretch.starts[:0])

    def _render(self, visits: np.ndarray, ticks: int) -> Stretch:
        """Visits of `ticks` each. Their samples are those taken from their start to their end."""
        detector = self._detector
        first = -(-self._tick // TICKS)
        times = self._tick - first * TICKS + ticks * np.arange(len(visits) + 1)
        bounds = -(-times // TICKS)
        count = int(bounds[-1])
        self._tick += ticks * len(visits)

        longest = math.ceil(self._pulses.shape[2] * visits["width"].max())
        signal = np.zeros(count + max(len(self._tails), longest), np.float32)
        signal[: len(self._tails)] = self._tails
        kernels.add_pulses(
            (self._pulse_rng, self._pickup_rng),
            (self._pulses, self._ringing),
            visits,
            times,
            self._excess,
            float(detector.spread),
            float(detector.pickup),
            signal,
        )
        signal, self._tails = signal[:count], signal[count:]
        if self._leak:
            self._charge = kernels.high_pass(signal, self._leak, self._charge)
        if detector.wander:
            signal += np.float32(detector.wander) * self._wander(first, count)
        samples = self._digitise(signal, self._noise(first, count), visits, bounds)
        return Stretch(first, samples, bounds[:-1])

    def _digitise(
        self, signal: np.ndarray, noise: np.ndarray, visits: np.ndarray, bounds: np.ndarray
    ) -> np.ndarray:
        detector = self._detector
        gain = detector.polarity * detector.electron_height
        kernels.amplify(signal, noise, visits, bounds, np.float32(gain), np.float32(detector.level))
        low, high, *_ = SAMPLE_TYPES[detector.dtype]
        full_scale = high if gain > 0 else low
        if math.isinf(full_scale):
            full_scale = detector.level + gain * _FLOAT_FULL_SCALE
        for visit in np.flatnonzero(visits["glitch"] >= 0):
            glitched = signal[bounds[visit] : bounds[visit + 1]][visits["glitch"][visit] :]
            glitched[:GLITCH_SAMPLES] = full_scale
        return digitise(signal, detector.dtype)


def digitise(values: np.ndarray, dtype: str) -> np.ndarray:
    """The nearest samples of that type. `values` are overwritten."""
    low, high, *_ = SAMPLE_TYPES[dtype]
    if math.isfinite(high):
        np.rint(np.clip(values, low, high, out=values), out=values)
    return values.astype(dtype, copy=False)
