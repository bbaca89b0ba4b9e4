"""What is to be estimated, and how."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamer.offline.readers.items import ArrayOptions


@dataclass(frozen=True)
class Job:
    """`options` holds the fields of `Options` that the user gave; `lam` is a path or "truth".

    `detector` is the text of a detector file. Without it a waveform is estimated with the one that
    was recorded, unless there is none or the job is to `learn_detector`. `scratch` is a temporary
    folder for arrays that were given in memory.
    """

    paths: tuple[Path, ...]
    out: Path
    method: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    array: ArrayOptions = field(default_factory=ArrayOptions)
    lam: str | None = None
    overwrite: bool = False
    detector: str | None = None
    learn_detector: bool = False
    scratch: Path | None = None

    def name_of(self, path: str | Path) -> str:
        """What the results call an input. A temporary file's path would lead nowhere."""
        return f"{Path(path).stem} in memory" if Path(path).parent == self.scratch else str(path)
