"""The settings of an analogue detector and of the digitiser behind it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from instrument_sim.checks import check_choice, check_range

if TYPE_CHECKING:
    from instrument_sim.analogue.records import Measured


class SampleType(NamedTuple):
    """A digitiser's range, and the gain and baseline that suit it for positive pulses."""

    low: float
    high: float
    gain: float
    baseline: float


_VOLTS_PER_ELECTRON = 0.163  # Agarwal et al., PNAS 2024
# Sixteen bits leave room for 490 electrons above the baseline, twice what 4.8 pA reaches at a
# yield of 8, and for 160 below it, which AC coupling needs. Eight bits leave 60 and 4.
SAMPLE_TYPES = {
    "i1": SampleType(-128, 127, gain=4, baseline=-112),
    "u1": SampleType(0, 255, gain=4, baseline=16),
    "i2": SampleType(-32_768, 32_767, gain=100, baseline=-16_384),
    "u2": SampleType(0, 65_535, gain=100, baseline=16_384),
    "f4": SampleType(-math.inf, math.inf, gain=_VOLTS_PER_ELECTRON, baseline=0),
}


@dataclass(frozen=True, kw_only=True)
class Analogue:
    """A photomultiplier and its digitiser. Heights are in mean electron heights unless stated.

    pulse_width_s: the full width at half height of the built-in pulse, (t e^(1-t))^3.
    measured_pulses: records from which each particle draws its pulse instead.
    gain: the mean peak height of one electron, in the units of the samples.
    spread: the standard deviation of an electron's gamma-distributed height, over its mean.
    noise: the standard deviation of the noise.
    measured_noise: records whose noise is scaled to that level. Without them it is white.
    baseline: the level without pulses, in the units of the samples.
    wander, wander_s: the standard deviation and correlation time of the baseline's drift.
    coupling_s: the time constant of AC coupling. None is DC coupling.
    clip: the height above the baseline at which the signal clips, if not at the end of the range.
    polarity: 1 or -1.
    pickup_hz, pickup: the mean rate and amplitude of bursts of ringing.
    dtype: one of `SAMPLE_TYPES`, which also gives the default gain and baseline.
    sample_rate_hz: by default 100 MS/s, unless both `n` and `dwell_s` are given.
    blanking: whether the beam is off during flyback and pauses.

    >>> Analogue(polarity=-1, dtype="u1").level
    239
    """

    pulse_width_s: float = 160e-9
    measured_pulses: Measured | None = field(default=None, repr=False)
    gain: float | None = None
    spread: float = 0.6
    noise: float = 0.09
    measured_noise: Measured | None = field(default=None, repr=False)
    baseline: float | None = None
    wander: float = 0.0
    wander_s: float = 1e-3
    coupling_s: float | None = None
    clip: float | None = None
    polarity: int = 1
    pickup_hz: float = 0.0
    pickup: float = 10.0
    dtype: str = "i2"
    sample_rate_hz: float | None = None
    blanking: bool = False

    def __post_init__(self) -> None:
        check_choice("dtype", self.dtype, SAMPLE_TYPES)
        if self.polarity not in (1, -1):
            raise ValueError(f"polarity must be 1 or -1, not {self.polarity}")
        check_range("spread", self.spread, 0, 10)
        check_range("pickup_hz", self.pickup_hz, 0, 1e8)
        for name in ("noise", "wander", "pickup"):
            check_range(name, getattr(self, name), 0, 1e6)
        for name in ("pulse_width_s", "gain", "wander_s", "coupling_s", "clip", "sample_rate_hz"):
            if (value := getattr(self, name)) is not None:
                check_range(name, value, 1e-12, 1e12)
        if self.baseline is not None:
            low, high, *_ = SAMPLE_TYPES[self.dtype]
            check_range(f"the baseline of {self.dtype} samples", self.baseline, low, high)

    @property
    def electron_height(self) -> float:
        """`gain`, or the default for the sample type."""
        return SAMPLE_TYPES[self.dtype].gain if self.gain is None else self.gain

    @property
    def level(self) -> float:
        """`baseline`, or the default for the sample type and the polarity."""
        if self.baseline is not None:
            return self.baseline
        low, high, _, baseline = SAMPLE_TYPES[self.dtype]
        return baseline if self.polarity == 1 or math.isinf(high) else low + high - baseline
