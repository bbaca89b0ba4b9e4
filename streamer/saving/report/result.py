"""A scan that has ended, reduced to the figures that its data support."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from estimators.beam.spectrum.result import BeamSpectrum
from estimators.health.verdicts import listed
from estimators.registry import LIVE_METHODS, beam_learner, method_named
from streamer.common import disk
from streamer.common.strict_json import plain
from streamer.saving.report.digest import Digest
from streamer.saving.report.support import Support
from streamer.saving.settings import stored_options

if TYPE_CHECKING:
    from streamer.pipeline.scan import Scan
    from streamer.pipeline.spectrum import ScanSpectrum

SUMMARY_VERSION = 1


class ScanFacts(NamedTuple):
    """What is known of a scan at its end. This does not keep the scan's estimators in memory.

    `entries` go into the summary. `plain_unit` is that of `eta` if the beam is not found.
    """

    entries: dict[str, Any]
    plain_unit: str | None
    spectrum: ScanSpectrum

    @classmethod
    def of(cls, scan: Scan, method: str | None, total_method: str | None) -> ScanFacts:
        model = scan.estimators[method].model if method in scan.estimators else None
        emission = next(filter(None, (each.emission for each in scan.estimators.values())), None)
        facts = {
            "method": method,
            "total_method": total_method,
            "settings": stored_options(scan.options, live=method is None or method in LIVE_METHODS),
            "scan": asdict(scan.settings),
            "status": scan.status,
            "status_reason": scan.reason,
            "visits": scan.received,
            "visits_missed": scan.missed,
            "visits_not_estimated": scan.not_estimated,
            "visits_repeated": scan.repeated,
            "detector": _detector(scan),
            "beam_model": model and asdict(model),
            "emission": emission and asdict(emission),
        }
        return cls(facts, _plain_unit(scan, method), scan.spectrum)


@dataclass(frozen=True)
class ScanResult:
    """With a `plain_unit`, `eta` is no estimate but the conventional image, in that unit."""

    summary: dict[str, Any]
    digest: Digest
    support: Support
    plain_unit: str | None

    @classmethod
    def of(
        cls, scan_facts: ScanFacts, digest: Digest, support: Support, notes: Sequence[str]
    ) -> ScanResult:
        """Too slow for the worker's thread. `notes` are warnings that are no verdicts."""
        facts, tally = scan_facts.entries, digest.tally
        eta, beam = tally.eta(support), tally.beam(support, facts["scan"]["dwell_s"])
        if eta and beam and not (beam["trusted"] or facts["settings"].get("dose")):
            eta["trusted"] = False  # its scale is that of a guessed dose
        if support.void:
            eta = beam = None
        sound = tally.holds("lam", support)
        measured = bool(beam and beam["trusted"])
        summary = {
            "format_version": SUMMARY_VERSION,
            "beamtrack_version": version("beamtrack"),
            **facts,
            "frames": tally.frames,
            "first_frame": tally.first_frame,
            "eta": eta,
            "beam": beam,
            "dose": _dose(digest, support, facts["scan"]) if measured else None,
            "shifts": None if support.void else digest.shifts.describe(),
            "lag": None if support.void else digest.shifts.lag,
            "spectrum": _spectrum(scan_facts, support.void or bool(beam and not measured), sound),
            **listed(support.verdicts, [*notes, *_on_totals(digest, support)]),
        }
        if beam_learner([facts["method"]]) and not sound:
            summary["beam_model"] = None  # it was learned from frames that have a verdict
        if not measured:
            summary["emission"] = None
        elif facts["emission"] and not sound:  # what was applied is a fact all the same
            summary["emission"] = facts["emission"] | {"excess": None, "excess_sd": None}
        plain_unit = scan_facts.plain_unit if beam is None and not support.void else None
        return cls(plain(summary), digest, support, plain_unit)

    @property
    def dose(self) -> float | None:
        """What the conventional image is divided by."""
        beam = self.summary["beam"]
        return self.summary["settings"].get("dose") or (beam["mean"] if beam else None)

    def write_summary(self, folder: Path) -> None:
        text = json.dumps(self.summary, indent=2, allow_nan=False)
        write_whole(folder / "summary.json", text + "\n")


def write_whole(path: Path, text: str) -> None:
    """A program that watches the folder never sees half of the file."""
    part = path.with_name(f"{path.name}.part")
    try:
        # A file's name can hold bytes that are no text.
        part.write_text(text, encoding="utf-8", errors="replace")
        disk.rename(part, path)
    finally:
        part.unlink(missing_ok=True)


def _spectrum(scan_facts: ScanFacts, withheld: bool, sound: bool) -> dict[str, Any]:
    spectrum = scan_facts.spectrum.result()
    if withheld and not spectrum.unavailable:
        spectrum = BeamSpectrum("There is no spectrum: the verdicts leave no measured beam.")
    if not (sound or spectrum.unavailable):
        text = "The start of a fault that has a verdict may show here as a change of the beam."
        spectrum = replace(spectrum, caveats=(*spectrum.caveats, text))
    return spectrum.as_dict()


def _dose(digest: Digest, support: Support, scan: dict[str, Any]) -> dict[str, Any]:
    """The particles that were measured. Visits with an assumed beam or a verdict add none.

    A dose per area is that of one field, so after a jump it is the last field's.
    """
    first = digest.field_start or digest.tally.first_frame or 0
    (lam, share), (latest, _) = (digest.tally.measured(support, since) for since in (0, first))
    repeats, size = scan["line_repeats"], scan["pixel_size_m"]
    per_pixel = latest * repeats / (scan["width"] * scan["height"])
    return {
        "particles": lam * repeats,
        "measured_share": share,
        "from_frame": first,
        "per_pixel": per_pixel,
        "per_m2": per_pixel / size / size if size else None,
    }


def _on_totals(digest: Digest, support: Support) -> list[str]:
    """A verdict names its own frames, but totals carry their visits into the later ones."""
    if not digest.totals or (first := digest.tally.first_passing_fault(support)) is None:
        return []
    return [f"the images `total` from frame {first} on may include visits that have a verdict"]


def _plain_unit(scan: Scan, method: str | None) -> str | None:
    if scan.reducer is None:
        return None
    if scan.reducer.unresolved:
        return "mean signal (no unit of yield)"
    if method and not method_named(method).finds_dose:  # its yield needs no beam figure
        return None
    return f"electrons over {'the nominal' if scan.options.dose else 'a guess of the'} dose"


def _detector(scan: Scan) -> dict[str, Any] | None:
    if scan.reducer is None or (detector := scan.reducer.detector) is None:
        return None
    return detector.figures | {"learned": scan.reducer.learned, "scale_error": detector.scale_error}
