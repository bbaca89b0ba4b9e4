"""What each staged fault should raise at its default size, and the truth of its figure."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import NamedTuple


class Expected(NamedTuple):
    """`figure` makes one of the numbers in the reason, which should lie within `bounds`."""

    state: str
    figure: Callable[[list[float]], float] | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)

    def figure_in(self, reason: str) -> float | None:
        numbers = [float(each.replace(",", "")) for each in re.findall(r"\d[\d,]*\.?\d*", reason)]
        return self.figure(numbers) if self.figure else None


def _first(numbers: list[float]) -> float:
    return numbers[0]


def _loss_per_frame(numbers: list[float]) -> float:
    percent, visits = numbers[:2]
    return 100 * (1 - (1 - percent / 100) ** (512**2 / visits))


# The bounds allow for the beam's wander over the few segments that a first report rests on.
BOTH = {
    "tip-decay": Expected("drifting", _loss_per_frame, (45, 75)),
    "drop-out": Expected("no_signal"),
    "current-step": Expected("off_nominal", _first, (40, 80)),
    "flicker": Expected("unstable", _first, (35, 75)),
    "saturation": Expected("saturated"),
    "lost-blocks": Expected("losing_data"),
    "hole": Expected("hole", _first, (0, 100 * math.pi * 0.2**2)),
    "glitch": Expected("glitch", _first, (1, 33)),
}
COUNTS = BOTH | {"dark-counts": Expected("poor_fit")}
WAVEFORMS = BOTH | {
    "dark-counts": Expected("detector_mismatch"),
    "gain-step": Expected("detector_mismatch", _first, (0, 75)),
    "wide-pulses": Expected("detector_mismatch", _first, (1.4, 1.8)),
    "noise": Expected("noise_changed", _first, (3.4, 4.6)),
    "pick-up": Expected("pick_up"),
    "baseline-step": Expected("baseline_shifted", _first, (1.7, 2.3)),
}
