"""The limits at which health raises a state."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

from estimators.pulses.health.limits import LOOK_VISITS, Limits

# The beam is measured and judged once per segment. It is 16 correlation times of the paper's
# beams, so that neighbouring segments are nearly independent.
SEGMENT_VISITS = LOOK_VISITS
_WAVEFORM = Limits()


def _limit(default: float, meaning: str, low: float = 0, high: float = math.inf) -> Any:
    return field(default=default, metadata={"help": meaning, "range": (low, high)})


@dataclass(frozen=True)
class Thresholds:
    """The `[health]` table of the configuration file. Shares are fractions: 0.15 is 15 %.

    The beam limits lie at least five standard deviations outside what the paper's beams do over
    the default window. A quieter instrument can have tighter ones. `inf` turns a check off.
    """

    offset: float = _limit(0.15, "mean dose away from nominal, as a share of it", 1e-4)
    drift: float = _limit(0.35, "steady change of the logarithm of the dose", 1e-4)
    variation: float = _limit(0.30, "standard deviation of the dose over its mean", 1e-4)
    flicker: float = _limit(0.10, "fast variation that has also doubled during the scan", 1e-4)
    spike: float = _limit(2.5, "multiple of the mean dose that counts as a spike", 1.01)
    misfit: float = _limit(0.10, "departure of the counts from the model", 1e-4)
    saturation: float = _limit(
        _WAVEFORM.saturation, "share of the non-zero samples at the ceiling", 1e-6
    )
    particles_per_sample: float = _limit(0.5, "mean particles in one sub-acquisition", 1e-4)
    low_yield: float = _limit(0.05, "eta below which counts do not show the beam; 0 is off")
    no_signal_visits: float = _limit(1024, "successive visits without electrons", 64)
    missed: float = _limit(0.0, "share of the visits in a window that may be missed")
    backlog: float = _limit(0.5, "share of the backlog's budget in use", 1e-4)
    behind_s: float = _limit(5.0, "seconds of backlog or shed work that make an overload")
    idle_s: float = _limit(5.0, "seconds without a block before the state is idle", 0.01)
    window_visits: int = _limit(
        8 * SEGMENT_VISITS, "visits over which figures are taken", 4 * SEGMENT_VISITS, 2**22
    )
    hold_visits: int = _limit(2 * SEGMENT_VISITS, "visits a state outlasts its cause", 0, 2**40)
    release: float = _limit(0.8, "share of its threshold at which a figure clears", 0.01, 1)
    blanked: float = _limit(_WAVEFORM.blanked, "share of a waveform blanked as pick-up", 1e-6)
    baseline: float = _limit(_WAVEFORM.baseline, "electron heights from the file's baseline", 1e-4)
    noise: float = _limit(_WAVEFORM.noise, "noise away from the file's, as a share of it", 1e-4)
    width: float = _limit(_WAVEFORM.width, "the same for the pulse width", 1e-4)
    gain: float = _limit(_WAVEFORM.gain, "the same for the gain", 1e-4)
    particles_per_pulse: float = _limit(
        _WAVEFORM.particles_per_pulse, "mean particles within one sharpened pulse", 1e-4
    )
    dropout_visits: float = _limit(32, "visits without electrons that make a brief drop-out", 32)
    hole: float = _limit(1e-4, "share of the frame that is dark in neighbouring rows", 1e-9)
    glitches: float = _limit(1, "visits with a glitch among 16,384", 1)

    @property
    def for_detector(self) -> Limits:
        return Limits(*(getattr(self, name) for name in Limits._fields))

    def __post_init__(self) -> None:
        for limit in fields(self):
            value, (low, high) = getattr(self, limit.name), limit.metadata["range"]
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            if not (is_number and low <= value <= high):
                span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
                raise ValueError(
                    f"health threshold {limit.name} ({limit.metadata['help']}) "
                    f"must be a number {span}, not {value!r}"
                )
