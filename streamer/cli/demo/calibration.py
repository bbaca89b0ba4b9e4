"""The demo calibrates its analogue detector as a lab would: from the signal of a dim specimen."""

from __future__ import annotations

from dataclasses import replace

import estimators
from instrument_sim import Analogue, Simulator
from instrument_sim.settings import DIM_CURRENT_PA, DIM_SECONDS
from streamer.errors import UserError

_MOST_SAMPLES = 5e7  # keeps the record of a very fast digitiser within memory


def calibrate(simulator: Simulator, true: Analogue) -> estimators.Detector:
    """Staged faults are left out, so that the service meets them as changes to the detector."""
    from estimators.pulses.calibration import measure
    from instrument_sim import calibration_record  # which needs much of scipy

    rate_hz = simulator.sample_rate_hz
    seconds = min(DIM_SECONDS, _MOST_SAMPLES / rate_hz)
    print(f"Calibrating on {seconds:g} s of a dim specimen at {DIM_CURRENT_PA:g} pA", flush=True)
    record = calibration_record(
        replace(true, sample_rate_hz=rate_hz),
        seconds=seconds,
        seed=simulator.seed + 1,
        dwell_s=simulator.dwell_s,
        current="steady",  # so that the nominal current is what a Faraday cup would have read
    )
    try:
        calibration = measure.calibrate(record, rate_hz, DIM_CURRENT_PA * 1e-12)
    except ValueError as error:
        raise UserError(f"this detector cannot be calibrated: {error}") from None
    found = calibration.detector
    print(
        f"Found pulses {found.pulse_width_s * 1e9:.0f} ns wide, and an electron height of "
        f"{found.electron_height:.4g} (the truth is {true.electron_height:g})",
        *calibration.advice,
        sep="\n",
        flush=True,
    )
    return found
