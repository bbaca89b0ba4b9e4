"""`report.html`: one file that needs no network and no scripts."""

from __future__ import annotations

from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from streamer.saving.findings import severity, worst
from streamer.saving.report import charts, pictures, tables, units
from streamer.saving.report.plot import SIDE
from streamer.saving.report.result import ScanResult, write_whole


def write_document(folder: Path, result: ScanResult, title: str) -> None:
    summary = result.summary
    scan, verdicts = summary["scan"], summary["verdicts"]
    said = {verdict["text"] for verdict in verdicts}
    graded = [verdict | {"severity": severity(verdict["state"])} for verdict in verdicts]
    text = _template().render(
        title=title,
        summary=summary,
        scan=scan,
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC",
        ending=tables.ENDINGS.get(summary["status"], summary["status"]),
        severity=worst(verdict["state"] for verdict in verdicts),
        verdicts=sorted(graded, key=lambda verdict: verdict["severity"] != "critical"),
        notes=[warning for warning in summary["warnings"] if warning not in said],
        galleries=pictures.galleries(result),
        scale_bar=pictures.scale_bar(scan["width"], scan["pixel_size_m"]),
        trace=charts.beam(result),
        spectrum=charts.spectrum(summary["spectrum"]),
        allan=charts.allan(summary["spectrum"]),
        shifts=charts.shifts(result),
        no_shifts=_why_no_shifts(summary),
        no_beam=_why_no_beam(summary),
        tables={
            "beam": list(tables.beam(summary)),
            "dose": list(tables.dose(summary)),
            "specimen": list(tables.specimen(summary, result.plain_unit)),
            "emission": list(tables.emission(summary)),
            "shifts": list(tables.shifts(summary)),
            "lag": list(tables.lag(summary)),
            "losses": list(tables.losses(summary)),
            "scan": list(tables.scan(summary)),
            "settings": list(tables.settings(summary)),
            "detector": list(tables.detector(summary)),
            "errors": list(tables.errors(summary)),
        },
    )
    write_whole(folder / "report.html", text)


def _why_no_beam(summary: dict[str, Any]) -> str:
    if summary["verdicts"] and (summary["beam"] or not summary["eta"]):
        return "The data support no figure for the beam or the dose. See the verdicts."
    return "This result has no measurement of the beam, and so none of the dose."


def _why_no_shifts(summary: dict[str, Any]) -> str:
    if not (summary["total_method"] and summary["eta"]):
        return "This result has no total, so no shift was looked for."
    if not summary["settings"].get("align", True):
        return "Frames were pooled without alignment, so no shift was looked for."
    return "A shift takes at least two frames."


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals |= {"SIDE": SIDE, "units": units}
    return environment.get_template("report.html")
