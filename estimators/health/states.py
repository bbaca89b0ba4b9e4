"""The health states, worst first, and what an operator should do about each."""

from __future__ import annotations

from typing import NamedTuple


class State(NamedTuple):
    severity: str
    advice: str


# A fault of the service comes before one of the counts, and that before one of the beam: each
# makes what follows it doubtful.
FAULTS = {
    "cannot_estimate": State(
        "critical", "Supply what the estimator lacks, or choose auto, and start a new scan."
    ),
    "recorder_failed": State(
        "critical",
        "Counts are not being kept. Pause a scan that cannot be repeated, free or replace the "
        "disk, and start a new scan.",
    ),
    "overloaded": State(
        "critical", "Scan more slowly, run fewer estimators, or use a lossless sender."
    ),
    "losing_data": State("critical", "Check the sender and the network, or use a lossless sender."),
    "bad_input": State("critical", "Correct the sender. The service's log says what is wrong."),
    "no_signal": State(
        "critical",
        "Check the blanker, the column valve and the detector. Over a hole in the specimen this "
        "is expected.",
    ),
    "saturated": State(
        "warning",
        "Lower the detector gain, or widen the counter or the digitiser's range. Until then yields "
        "read low.",
    ),
    "detector_mismatch": State(
        "warning",
        "Check that the detector file is the right one, or run beamtrack calibrate at the present "
        "settings. Until then do not use beam or yield as measurements.",
    ),
    "noise_changed": State(
        "warning",
        "Check cables, grounding and the digitiser's range. If the change is meant, run beamtrack "
        "calibrate again. Until then do not use beam or yield as measurements.",
    ),
    "low_yield": State(
        "warning",
        "Check that the beam is on and the detector collects. Treat beam figures as unknown.",
    ),
    "poor_fit": State(
        "warning",
        "Blank the beam and look for dark counts or stray light, then check the calibration of "
        "counts to electrons. Until then do not use beam or yield as measurements.",
    ),
    "no_beam_figure": State(
        "warning",
        "Lower the current, or calibrate the detector on a dim specimen. Until then the image is "
        "the conventional one, with its stripes.",
    ),
    "pile_up": State(
        "warning", "Lower the current. With counts, more sub-acquisitions a visit help too."
    ),
    "pick_up": State(
        "warning", "Check shielding and grounding, and look for what switches near the detector."
    ),
    "baseline_shifted": State(
        "warning",
        "Check the amplifier's offset and coupling, and look for stray light. If the change is "
        "meant, run beamtrack calibrate again.",
    ),
    "unstable": State(
        "warning",
        "Check the source: tip, gas pressure and extraction voltage. Put off milling and "
        "dose-critical work.",
    ),
    "drifting": State(
        "warning", "Check the tip and the gas supply. Re-form the tip if the current keeps falling."
    ),
    "off_nominal": State(
        "warning",
        "Check aperture, spot size and gas pressure. If the change is meant, start a new scan "
        "with the new dose.",
    ),
}

STATES = FAULTS | {
    "ok": State("ok", "Nothing to do."),
    "learning": State("idle", "Wait a few seconds. The samples are kept, and their rows follow."),
    "idle": State("idle", "Start a scan. If one is running, check the sender and the endpoint."),
}


def describe(state: str, reason: str) -> dict[str, str]:
    """A state as the report gives it."""
    severity, advice = STATES[state]
    return {"state": state, "severity": severity, "reason": reason, "advice": advice}
