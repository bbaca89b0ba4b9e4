"""Oscilloscopes that save each channel to a file of its own, such as C1Run.trc and C2Run.trc."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from streamer.errors import UserError
from streamer.offline.captures.formats import tektronix
from streamer.offline.captures.formats.text_layout import find_layout

# LeCroy's names begin with the channel, and Tektronix's end with it or have it before a date.
_CHANNEL = re.compile(r"^c([1-8])(?!\d)|(?<![a-z])ch([1-8])(?!\d)", re.IGNORECASE)


def _match(path: Path) -> re.Match[str] | None:
    """In C1_ch2.wfm the C1 is the user's own word, and C2_ch2.wfm another acquisition."""
    found = list(_CHANNEL.finditer(path.name))
    return found[0 if path.suffix.lower() == ".trc" else -1] if found else None


def channel_in_name(path: Path) -> str | None:
    """The channel that a file of one channel is named after, as "CH2"."""
    match = _match(path)
    return f"CH{match[match.lastindex or 0]}" if match and _holds_one_channel(path) else None


def companions(path: Path) -> list[Path]:
    """The files beside `path` whose names differ from its own only in the channel."""
    if channel_in_name(path) is None:
        return []
    match = _match(path)
    assert match is not None
    at = match.start(match.lastindex or 0)
    named = (path.with_name(f"{path.name[:at]}{k}{path.name[at + 1 :]}") for k in range(1, 9))
    return [other for other in named if other != path and other.is_file()]


def without_companions(paths: Iterable[Path]) -> list[Path]:
    """One file for each capture: the first that is named."""
    kept, covered = [], set[Path]()
    for path in paths:
        if path not in covered:
            kept.append(path)
            covered.update(companions(path))
    return kept


def _holds_one_channel(path: Path) -> bool:
    suffix = path.suffix.lower()
    with suppress(UserError, OSError):
        if suffix == ".wfm":
            with path.open("rb") as file:
                return file.read(8).startswith(tektronix.MARKS)
        if suffix in (".csv", ".txt", ".dat"):
            return len(find_layout(path).columns) <= 2
    return suffix in (".trc", ".isf")
