"""What a calibration comes to."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from estimators.compiled.jit import Array
from estimators.pulses.detector import Detector

# The record that fixes every figure.
RECIPE = "record 0.2 s of a dim, even specimen (yield below 1) at about 0.04 pA"
TOO_NARROW = (
    "the pulses are narrower than a sample, so some fall between the samples; sample faster, or "
    "lower the amplifier's bandwidth"
)


class Unresolved(ValueError):
    """The samples show no single pulses. The message gives the reason and the cure.

    `polarity` is the best guess at the pulses' sign. `more_data_may_help` is true if the reason
    is only that too few pulses were seen.
    """

    def __init__(
        self, message: str, *, polarity: int = 1, more_data_may_help: bool = False
    ) -> None:
        super().__init__(message)
        self.polarity, self.more_data_may_help = polarity, more_data_may_help


class Histogram(NamedTuple):
    """Pulse heights between `edges`, in the units of the samples, and what the fit expects.

    `single` is the part of `expected` that is one electron from one particle.
    """

    edges: Array
    counts: Array
    expected: Array
    single: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """A measured detector, and the evidence for it.

    advice: sentences on what is poorly fixed, and what to record instead.
    samples: how many samples were used.
    pulses: how many pulses the heights were fitted to.
    pulse_rate_hz: pulses a second, those lost in the noise or in other pulses included.
    mean_yield: electrons per particle, on the scale of this detector.
    slowest_coupling_s: AC coupling with a longer time constant may have passed for DC coupling.
    examples: a few single pulses of height 1, as (pulse, [time in seconds, value], sample).
    noise_power: the noise's relative power from 0 to half the sample rate, or empty if unknown.
    """

    detector: Detector
    advice: tuple[str, ...]
    samples: int
    pulses: int
    pulse_rate_hz: float
    mean_yield: float
    slowest_coupling_s: float
    heights: Histogram = field(repr=False)
    examples: Array = field(repr=False)
    noise_power: Array = field(repr=False)
