"""A result's errors and its table of the beam, read back from its images a band at a time."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.offline.report.beam_table import BeamTable
from streamer.offline.truth import truth_of
from streamer.saving.images import FrameFiles
from streamer.saving.report.moments import Moments
from streamer.saving.report.support import Support
from streamer.saving.tiff import RowReader

_BAND_PIXELS = 2**18
_BEAM = {"lam", "lam_sd"}
_SCORED = ("eta", "lam", "denoised", "total", "total_denoised", "conventional")


class Scores:
    """Scores the finished images in `files`, and fills `trace` on the way.

    `fullest_frame` is the last of the frames with the most estimated pixels, a sound one if it can
    be. Beam figures that are only assumed are left out of the trace. The total began afresh
    in the frames `new_fields`.
    """

    def __init__(
        self,
        files: FrameFiles,
        dose: float | None,
        trace: BeamTable | None,
        support: Support,
        new_fields: Sequence[int],
    ) -> None:
        self._errors: dict[str, Moments] = defaultdict(Moments)
        written = {name: set(frames) for name, frames in files.frames.items()}
        step = max(_BAND_PIXELS // files.shape[1], 1)
        fullness, starts = [], [files.frames["eta"][0], *new_fields]
        for nth, frame in enumerate(files.frames["eta"]):
            names = [name for name, frames in written.items() if frame in frames]
            readers = {name: RowReader(files.path(name, frame)) for name in names}
            first = starts[bisect_right(starts, frame) - 1]
            paths = {name: truth_of(name, frame, first, files) for name in _SCORED}
            by_path = {path: RowReader(path) for path in set(paths.values()) if path}
            estimated = 0
            for row in range(0, files.shape[0], step):
                images = {name: reader.rows(row, row + step) for name, reader in readers.items()}
                estimated += int(np.isfinite(images["eta"]).sum())
                truths = {
                    name: by_path[at].rows(row, row + step) for name, at in paths.items() if at
                }
                self._score(images, truths, dose)
                for name in images.keys() & _BEAM:
                    images[name] = np.where(images["measured"] == 1, images[name], np.nan)
                for name in ("lam", "lam_sd", "true_lam", "measured"):
                    if trace is not None and name in images:
                        trace.add(name, nth, row, images[name])
            fullness.append((estimated, support.holds("eta", frame), frame))
        self.fullest_frame = max(fullness)[-1]

    def _score(
        self, images: dict[str, NDArray[Any]], truths: dict[str, NDArray[Any]], dose: float | None
    ) -> None:
        if dose:
            images = images | {"conventional": images["electrons"] / dose}
        for name, truth in truths.items():
            if name in images:
                self._errors[name] += Moments.of(images[name] - truth)

    def errors(self) -> dict[str, float] | None:
        errors = {}
        for name, found in self._errors.items():
            if found.count:
                errors[f"{name}_rmse"] = found.rms
                errors[f"{name}_bias"] = found.mean
        return errors or None
