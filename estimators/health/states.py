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
    "two_senders": State(
        "critical",
        "Stop one of the senders, or give each its own service. Repeat the scans that they shared.",
    ),
    "losing_data": State("critical", "Check the sender and the network, or use a lossless sender."),
    "bad_input": State("critical", "Correct the sender. The service's log says what is wrong."),
    "not_counts": State(
        "critical",
        "Beam and yield mean nothing. Give an analogue signal as a waveform (--detector). "
        "Otherwise undo the offset, gain or byte order, so that one count is one electron.",
    ),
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
    "unused_data": State("warning", "Correct the sender. The reason names its likely mistake."),
    "starting_over": State(
        "warning",
        "Count frame and index up within a scan, and end each scan or give it its own name.",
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
    "drop_out": State(
        "warning",
        "Look for dark streaks in the last frames. If the specimen has no holes, check the blanker "
        "and the source.",
    ),
    "spike": State(
        "warning",
        "Some pixels got far more than their dose: see the lam image. Check the source for arcing.",
    ),
    "glitch": State(
        "warning",
        "Those samples are left out of the estimate. Check the detector's high voltage and cables, "
        "and look for discharges.",
    ),
    "hole": State(
        "warning",
        "The beam cannot be measured there. If the specimen has no hole, check that the beam is "
        "not blanked during a part of each line.",
    ),
    "not_estimated": State(
        "warning",
        "Nothing is lost. Run beamtrack estimate on the recording for the whole scan's results.",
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
