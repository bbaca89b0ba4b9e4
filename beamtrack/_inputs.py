"""What Python holds in memory, as the files that the commands read.

Going through a file gives an array the same checks and verdicts as the commands give.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeGuard

from beamtrack._problems import as_python_errors
from streamer.errors import UserError

PathLike = str | os.PathLike[str]


def is_path(value: object) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike)


def expanded(path: PathLike) -> str:
    """With `~` replaced, as a shell would have done."""
    return os.path.expanduser(path)  # noqa: PTH111


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder. Its path is removed from error messages."""
    with (
        tempfile.TemporaryDirectory(prefix="beamtrack-") as folder,
        as_python_errors(Path(folder)),
    ):
        yield Path(folder)


def array_file(given: Any, name: str, scratch: Path) -> str:
    """The path that was given, or that of a file with the array."""
    if is_path(given):
        return expanded(given)
    import numpy as np

    from estimators.checks import check_unmasked
    from instrument_sim import Frames, Waveforms
    from streamer.offline.truth import truth_file

    path = scratch / f"{name}.npy"
    if isinstance(given, Frames | Waveforms):
        np.savez(truth_file(path), eta=given.eta, lam=given.lam)
        given = given[0]
    check_unmasked(given)
    array = np.asarray(given)
    if array.dtype.kind not in "buif":
        raise UserError(
            f"give a path or an array of real numbers, not {type(given).__name__} "
            f"(as an array, {array.dtype})"
        )
    try:
        np.save(path, array)
    except OSError as error:
        raise UserError(
            f"cannot copy the array into {scratch.parent} ({error}). Point TMPDIR at a larger "
            "disk, or give the path of a file."
        ) from None
    return str(path)


def detector_file(given: Any, scratch: Path) -> str:
    """The path or "auto" that was given, or the path of a file with the detector."""
    if is_path(given):
        return expanded(given)
    from estimators import Calibration, Detector

    detector = given.detector if isinstance(given, Calibration) else given
    if not isinstance(detector, Detector):
        raise UserError(
            "detector must be what `calibrate` returns, a Detector, a file's path or 'auto', not "
            f"{type(given).__name__}"
        )
    path = scratch / "detector.toml"
    path.write_text(detector.to_toml(), encoding="utf-8")
    return str(path)
