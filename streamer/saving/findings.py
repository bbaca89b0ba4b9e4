"""Everything that is held against a scan's images, wherever they are written."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from estimators.health.states import FAULTS
from estimators.health.verdicts import Verdict, in_words

if TYPE_CHECKING:
    from estimators.health.verdict_log import VerdictLog
    from streamer.pipeline.scan import Scan


def severity(state: str) -> str:
    """That of a verdict. One that is no state of the service is a warning."""
    return FAULTS[state].severity if state in FAULTS else "warning"


def worst(states: Iterable[str]) -> str:
    found = set(map(severity, states))
    return next((level for level in ("critical", "warning") if level in found), "ok")


def verdicts_on(scan: Scan, log: VerdictLog) -> list[Verdict]:
    """Call it between frames, or after the last."""
    found = log.verdicts(scan.caveats)
    if frames := log.short_frames():
        absent = scan.frames * scan.settings.visits - scan.received
        reason = f"{absent:,} visits are missing from these frames; pixels with none are NaN"
        if not absent:
            reason = "whole frames are missing"
        text = f"losing_data in {in_words(frames)}: {reason}"
        found.append(Verdict("losing_data", text, reason, None, frames, absent))
    return found
