"""The report's figures in words. One that the summary lacks or does not trust gets no line."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from estimators.units import ELEMENTARY_CHARGE
from streamer.saving.report.units import counted, exact, number, percent, si, with_error

Summary = dict[str, Any]
Lines = Iterator[tuple[str, str]]

ENDINGS = {
    "complete": "complete",
    "aborted": "aborted by the sender",
    "superseded": "cut short by the next scan",
    "timeout": "ended when its data stopped",
    "shutdown": "cut short when the service stopped",
    "unfinished": "unfinished",
}


def _trusted(figures: dict[str, Any] | None) -> dict[str, Any]:
    return figures if figures and figures["trusted"] else {}


def _left_out(figures: dict[str, Any]) -> Lines:
    if left_out := figures["frames_left_out"]:
        yield "Left out", counted(left_out, "frame")


def beam(summary: Summary) -> Lines:
    if not (beam := _trusted(summary["beam"])):
        return
    if beam.get("current_a"):
        yield "Mean current", si(beam["current_a"], "A")
    yield "Mean λ", f"{number(beam['mean'])} particles per visit"
    nominal = summary["settings"].get("dose")
    if nominal and (offset := 100 * (beam["mean"] / nominal - 1)) < 1e6:
        yield "From nominal", f"{round(offset, 1) + 0:+.1f} %".replace("-", "−")
    if beam.get("variation") is not None:
        yield "Variation of λ", percent(beam["variation"])
    yield from _left_out(beam)


def dose(summary: Summary) -> Lines:
    if not (dose := summary["dose"]):
        return
    share = dose["measured_share"]
    # What came while the beam could not be measured is not known, and is not counted.
    scan = summary["scan"]
    due = summary["frames"] * scan["width"] * scan["height"] * scan["line_repeats"]
    unseen = summary["visits_missed"] + summary.get("visits_not_estimated", 0)
    bound = "at least " * (share < 0.995 or unseen > 0 or summary["visits"] < due)
    jumped = summary["shifts"] and summary["shifts"]["jumps"]
    if jumped:
        yield "Last field, from frame", f"{dose['from_frame']:,}"
    yield "Per pixel", f"{bound}{number(dose['per_pixel'])} particles"
    if dose["per_m2"]:
        yield "Per area", f"{bound}{number(dose['per_m2'] / 1e4)} particles/cm²"
        yield "Charge per area", bound + si(dose["per_m2"] / 1e4 * ELEMENTARY_CHARGE, "C/cm²")
    yield "In all fields" if jumped else "In all", f"{bound}{number(dose['particles'])} particles"
    yield "Measured in", f"{'all' if share == 1 else percent(min(share, 0.999)) + ' of the'} pixels"


def specimen(summary: Summary, plain_unit: str | None) -> Lines:
    if plain_unit or not (eta := _trusted(summary["eta"])):
        return
    if "pooled" in eta:
        yield "Mean yield", f"{number(eta['pooled'])} electrons per particle"
    else:
        yield "Mean of the yield image", number(eta["mean"])
    if detector := summary["detector"]:
        yield "Uncertainty of its scale", percent(detector["scale_error"], 2)
    yield from _left_out(eta)


def emission(summary: Summary) -> Lines:
    if not (found := summary["emission"]):
        return
    if found["excess"] is not None:
        yield "Excess b", with_error(found["excess"], found["excess_sd"])
    if found["applied"] or found["excess"] is not None:
        yield "Correction", f"for b = {number(found['applied'], 2)}" if found["applied"] else "none"
    if found["scale"] is not None:
        yield "Beam scaled to the cup by", with_error(found["scale"], found["scale_sd"])


def shifts(summary: Summary) -> Lines:
    if not (found := summary["shifts"]) or found["frames"] < 2:
        return
    field = found["fields"][-1] if found["fields"] else None
    if field and field["last_frame"] > field["first_frame"]:
        yield "From frame", f"{field['first_frame']:,} to {field['last_frame']:,}"
        for name, label in (("dy", "Down, dy"), ("dx", "To the right, dx")):
            yield label, _pixels(summary, field[name], field[f"{name}_sd"])
    if found["frames_assumed"]:
        yield "Shift only assumed in", counted(found["frames_assumed"], "frame")
    if found["jumps"]:
        yield "Jumps to another field", f"{found['jumps']:,}"
    if found["frames_left_out"]:
        yield "Left out of the total", counted(found["frames_left_out"], "frame")


def lag(summary: Summary) -> Lines:
    if found := summary["lag"]:
        yield "Beam trails by", _pixels(summary, found["pixels"], found["sd"])
        if found["pixels"] and (dwell_s := summary["scan"]["dwell_s"]):
            yield "In time", si(found["pixels"] * dwell_s, "s")
        yield "Removed from", "the total and the denoised images" if found["pixels"] else "nothing"
    elif summary["shifts"] and summary["scan"]["order"] == "serpentine":
        yield "Beam trails by", "cannot be told from these images"


def _pixels(summary: Summary, value: float, sd: float | None) -> str:
    if sd is None:
        return "cannot be told from these images"
    if not value:
        return "none found" + f" (± {number(sd, 1)} px)" * (sd > 0)
    size = summary["scan"]["pixel_size_m"]
    return f"{with_error(value, sd, signed=True)} px" + (
        f" ({si(value * size, 'm')})" if size else ""
    )


def losses(summary: Summary) -> Lines:
    yield "Visits received", f"{summary['visits']:,}"
    missed, skipped = summary["visits_missed"], summary.get("visits_not_estimated", 0)
    share = f" ({percent(missed / (missed + skipped + summary['visits']), 2)})" if missed else ""
    yield "Visits missed", f"{missed:,}{share}"
    if skipped:
        yield "Recorded, but not estimated", f"{skipped:,}"
    yield "Repeats dropped", f"{summary['visits_repeated']:,}"
    reason = f": {summary['status_reason']}" if summary["status_reason"] else ""
    yield "End", ENDINGS.get(summary["status"], str(summary["status"])) + reason


def scan(summary: Summary) -> Lines:
    scan = summary["scan"]
    yield "Name", scan["scan"]
    for path in summary.get("inputs", ()):
        yield "Input", path
    yield "Size", f"{scan['width']} × {scan['height']} pixels"
    if size := scan["pixel_size_m"]:
        yield "Pixel", si(size, "m")
    if size and math.isfinite(size * scan["width"] * scan["height"]):
        yield "Field", f"{si(size * scan['width'], 'm')} × {si(size * scan['height'], 'm')}"
    yield "Signal", f"{scan['signal']}, {counted(scan['n'], 'sample')} a visit"
    if scan["dwell_s"]:
        yield "Dwell", si(scan["dwell_s"], "s", given=True)
    if scan["flyback_s"]:
        yield "Flyback", si(scan["flyback_s"], "s", given=True)
    repeats = f", each line {scan['line_repeats']} times" * (scan["line_repeats"] > 1)
    yield "Order", scan["order"] + repeats


def settings(summary: Summary) -> Lines:
    yield "method", summary["method"] or "none could run"
    for name, value in summary["settings"].items():
        yield name, _given(value)


def _given(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_given, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return exact(value) if isinstance(value, float) else str(value)


def detector(summary: Summary) -> Lines:
    if not (detector := summary["detector"]):
        return
    yield "Source", "learned from this scan" if detector["learned"] else "a detector file"
    yield "Polarity", "positive" if detector["polarity"] > 0 else "negative"
    for name in ("baseline", "noise", "electron_height", "height_spread"):
        yield name.replace("_", " ").capitalize(), number(detector[name])
    yield "Pulse width", si(detector["pulse_width_s"], "s")


def errors(summary: Summary) -> Lines:
    for key, value in (summary.get("errors") or {}).items():
        if key.endswith("_rmse") and value is not None:
            yield key.removesuffix("_rmse"), number(value)
