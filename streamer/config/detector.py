"""Reading the detector file that `--detector` names."""

from __future__ import annotations

from pathlib import Path

from estimators.pulses.detector import Detector
from streamer.common.text import read_text
from streamer.errors import UserError

AUTO = "auto"
# It must fit in a message's header, to be replayed.
_LONGEST_BYTES = 60_000


def read_detector(value: str | Path) -> str | None:
    """Return the checked text of the file, or None for `auto`."""
    if str(value) == AUTO:
        return None
    text = read_text(Path(value), "detector file")
    try:
        if len(text.encode()) > _LONGEST_BYTES:
            raise ValueError(f"it is longer than {_LONGEST_BYTES:,} bytes; shorten its comments")
        Detector.from_toml(text)
    except ValueError as error:
        raise UserError(f"cannot use the detector file {value}: {error}") from None
    return text
