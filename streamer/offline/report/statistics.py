"""A result's errors and its table of the beam, read back from its images a band at a time."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.offline.report.beam_table import Trace
from streamer.saving.images import FrameFiles
from streamer.saving.report.moments import Moments
from streamer.saving.report.support import Support
from streamer.saving.tiff import RowReader

_BAND_PIXELS = 2**18
_BEAM = {"lam", "lam_sd"}
_SCORED = {
    "eta": "true_eta",
    "lam": "true_lam",
    "denoised": "true_eta",
    "total": "true_eta",
    "conventional": "true_eta",
}


class Figures:
    """Scores the finished images in `files`, and fills `trace` on the way.

    `fullest_frame` is the last of the frames with the most estimated pixels, a sound one if it can
    be. Beam figures that are only assumed are left out of the trace.
    """

    def __init__(
        self, files: FrameFiles, dose: float | None, trace: Trace | None, support: Support
    ) -> None:
        self._errors: dict[str, Moments] = defaultdict(Moments)
        written = {name: set(frames) for name, frames in files.frames.items()}
        step = max(_BAND_PIXELS // files.shape[1], 1)
        fullness = []
        for nth, frame in enumerate(files.frames["eta"]):
            names = [name for name, frames in written.items() if frame in frames]
            readers = {name: RowReader(files.path(name, frame)) for name in names}
            estimated = 0
            for row in range(0, files.shape[0], step):
                images = {name: reader.rows(row, row + step) for name, reader in readers.items()}
                estimated += int(np.isfinite(images["eta"]).sum())
                self._score(images, dose)
                for name in images.keys() & _BEAM:
                    images[name] = np.where(images["measured"] == 1, images[name], np.nan)
                for name in ("lam", "lam_sd", "true_lam", "measured"):
                    if trace is not None and name in images:
                        trace.add(name, nth, row, images[name])
            fullness.append((estimated, support.holds("eta", frame), frame))
        self.fullest_frame = max(fullness)[-1]

    def _score(self, images: dict[str, NDArray[Any]], dose: float | None) -> None:
        if dose:
            images = images | {"conventional": images["electrons"] / dose}
        for name, truth in _SCORED.items():
            if name in images and truth in images:
                self._errors[name] += Moments.of(images[name] - images[truth])

    def errors(self) -> dict[str, float] | None:
        errors = {}
        for name, found in self._errors.items():
            if found.count:
                errors[f"{name}_rmse"] = math.sqrt(found.squares / found.count)
                errors[f"{name}_bias"] = found.sum / found.count
        return errors or None
