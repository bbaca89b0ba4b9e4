"""Which of a file's arrays holds the visits."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from streamer.offline.readers.refusals import ArrayFileError, blamed_on
from streamer.offline.readers.stored import Stored, is_numeric, listed, named, out_of_reach

MICROGRAPH = (
    "A micrograph holds one sum per pixel, and a sum cannot tell a brighter specimen from a "
    "stronger beam. beamtrack needs time-resolved counts: each dwell split into n >= 2 "
    "sub-acquisitions, as an array of (height, width, n). To try it on this picture, simulate "
    "counts with `beamtrack simulate --image FILE --out scan.mcap`."
)


def choose(path: Path, arrays: list[Stored], variable: str | None, waveform: bool) -> Stored:
    if variable is not None:
        wanted = named(arrays, variable.removeprefix("/").__eq__)
        if not wanted and not (len(arrays) == 1 and path.suffix.lower() == ".npy"):
            raise ArrayFileError(
                f"{path} has no array named {variable!r}. Give --variable one of {listed(arrays)}."
            )
        arrays = wanted or arrays
    numeric = [stored for stored in arrays if is_numeric(stored)]
    candidates = [stored for stored in numeric if len(stored.shape) in (3, 4)]
    candidates = [stored for stored in candidates if not stored.elsewhere] or candidates
    # Results, masks and previews are often saved beside the counts.
    if len(candidates) > 1 and not waveform:
        with blamed_on(path):
            likely = [c for c in candidates if c.shape[-1] > 1 and _starts_like_counts(c)]
        candidates = likely or candidates
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise ArrayFileError(
            f"{path} holds several arrays that could be the counts: {listed(candidates)}. "
            "Pick one with --variable NAME."
        )
    refuse_lost_links(path, arrays)
    if images := [stored for stored in numeric if len(stored.shape) == 2 and min(stored.shape) > 1]:
        raise ArrayFileError(f"{path} holds only a 2-D image, {listed(images)}. {MICROGRAPH}")
    raise ArrayFileError(
        f"{path} holds no array of real numbers shaped (height, width, n) or (frames, height, "
        f"width, n). Its arrays: {listed(arrays)}. Save the time-resolved counts in that shape."
    )


def refuse_lost_links(path: Path, arrays: list[Stored]) -> None:
    """Where no array will do, a link that leads nowhere is the likely cause."""
    for line in out_of_reach(arrays):
        raise ArrayFileError(f"{path}: {line}. Copy it again, with all the files that it links to.")


def _starts_like_counts(stored: Stored) -> bool:
    if stored.dtype.kind != "f":
        return stored.dtype.kind != "b"
    corner = stored.read((slice(0, 16),) * len(stored.shape))
    with np.errstate(all="ignore"):
        return not np.any((corner < 0) | (corner % 1 > 0) | np.isinf(corner))
