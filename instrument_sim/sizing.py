"""What follows from the arguments of `Simulator`: its settings, sample rate and sample type."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from instrument_sim.analogue.detector import Analogue
from instrument_sim.checks import check_range
from instrument_sim.settings import PARTICLES_PER_PICOCOULOMB, SAMPLE_S, Settings, digitised, preset


def resolve(
    beam: str, detector: Analogue | None, current_pa: float | None, changes: dict[str, Any]
) -> tuple[Settings, float]:
    """The settings and the sample rate that the arguments of `Simulator` come to."""
    rate_hz = None
    if detector is not None:
        if changes.get("dtype") is not None:
            raise ValueError("dtype is that of counts: give the sample type to the detector")
        rate_hz, changes["n"], changes["dwell_s"] = digitised(
            beam, detector.sample_rate_hz, changes.get("n"), changes.get("dwell_s")
        )
    settings = preset(beam, **changes)
    dwell_s = settings.dwell_s or settings.n * SAMPLE_S
    if current_pa is not None:
        if changes.get("dose") is not None:
            raise ValueError("the dose follows from the current in pA: give only one of them")
        check_range("the current in pA", current_pa, 1e-9)
        settings = replace(settings, dose=current_pa * dwell_s * PARTICLES_PER_PICOCOULOMB)
    return settings, rate_hz or settings.n / dwell_s


def smallest_dtype(settings: Settings, highest_eta: float) -> str:
    """The smaller type that holds the counts."""
    # Far tails at three times the dose, so that faults and longer dwells do not clip.
    rate = 3 * settings.dose / settings.n
    electrons = (rate + 6 * math.sqrt(rate) + 4 + 20 * settings.excess) * highest_eta
    return "u1" if electrons + 6 * math.sqrt(electrons) < 255 else "u2"
