"""The scans in a folder of `serve --save`, from this run and from earlier ones."""

from __future__ import annotations

import heapq
import json
import os
import re
import stat
from pathlib import Path
from typing import Any

from streamer.saving.findings import worst
from streamer.saving.names import started_at

MOST_SCANS = 200
_FOLDER = re.compile(r"scan-[0-9]{8}T[0-9]{6}-[0-9]{6}Z")
_FILES = ("scan.json", "summary.json", "verdicts.json", "report.html")
_MOST_JSON_BYTES, _MOST_REPORT_BYTES = 4 * 2**20, 32 * 2**20
_LONGEST_TEXT, _MOST_VERDICTS = 600, 12


class Catalogue:
    """Anything may have happened to the folder, so nothing in it is taken on trust.

    Links are not followed. `newest` is for one thread at a time.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._known: dict[str, tuple[object, dict[str, Any] | None]] = {}

    def newest(self) -> dict[str, Any]:
        """Up to `MOST_SCANS` of the `scans`, newest first, and how many `older` ones there are."""
        names: list[str] = []
        count = 0
        with os.scandir(self._folder) as entries:
            for entry in entries:
                if _FOLDER.fullmatch(entry.name) and entry.is_dir(follow_symlinks=False):
                    count += 1
                    keep = heapq.heappush if len(names) < MOST_SCANS else heapq.heappushpop
                    keep(names, entry.name)
        self._known = {name: self._look_at(name) for name in sorted(names, reverse=True)}
        scans = [scan for _, scan in self._known.values() if scan]
        return {"scans": scans, "older": count - len(names)}

    def report(self, name: str) -> bytes | None:
        """That of the scan whose folder has this name."""
        if not _FOLDER.fullmatch(name) or (self._folder / name).is_symlink():
            return None
        return _read(self._folder / name / "report.html", _MOST_REPORT_BYTES)

    def _look_at(self, name: str) -> tuple[object, dict[str, Any] | None]:
        """A scan's files are read again only if they have changed."""
        stamps = {file: _stamp(self._folder / name / file) for file in _FILES}
        if name in self._known and self._known[name][0] == stamps:
            return self._known[name]
        return stamps, _describe(self._folder / name, has_report=bool(stamps["report.html"]))


def _describe(folder: Path, *, has_report: bool) -> dict[str, Any] | None:
    """Without a summary a scan is running, was cut off, or is from a release that wrote none."""
    try:
        started = started_at(folder.name)
    except ValueError:
        return None
    name, summary = _json(folder / "scan.json").get("scan"), _json(folder / "summary.json")
    verdicts = (summary or _json(folder / "verdicts.json")).get("verdicts")
    judged = isinstance(verdicts, list)
    listed = [each if isinstance(each, dict) else {} for each in verdicts or ()] if judged else []
    states = [_text(each.get("state")) or "caveat" for each in listed]
    frames = summary.get("frames")
    return {
        "name": _text(name),
        "folder": folder.name,
        "started": started.isoformat(),
        "status": _text(summary.get("status")),
        "frames": frames if type(frames) is int else None,
        "severity": worst(states) if states or (judged and frames) else None,
        "verdicts": [
            {"state": state, "text": _text(each.get("text"))}
            for state, each in zip(states[:_MOST_VERDICTS], listed, strict=False)
        ],
        "report": f"scans/{folder.name}/report.html" if has_report else None,
    }


def _text(value: object) -> str | None:
    return value[:_LONGEST_TEXT] if isinstance(value, str) else None


def _stamp(path: Path) -> tuple[int, int] | None:
    """The size and time of a plain file."""
    try:
        found = path.lstat()
    except OSError:
        return None
    return (found.st_size, found.st_mtime_ns) if stat.S_ISREG(found.st_mode) else None


def _read(path: Path, most_bytes: int) -> bytes | None:
    if (stamp := _stamp(path)) is None or stamp[0] > most_bytes:
        return None
    try:
        with path.open("rb") as file:
            return file.read(stamp[0])
    except OSError:
        return None


def _json(path: Path) -> dict[str, Any]:
    try:
        found = json.loads(_read(path, _MOST_JSON_BYTES) or b"")
    except (ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}
