"""Statistics and errors of a result, read back from its images a band of rows at a time."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.constants import elementary_charge

from streamer.offline.report.beam_table import Trace
from streamer.offline.report.support import Support
from streamer.saving.images import FrameFiles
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


class _Moments:
    def __init__(self) -> None:
        self.count, self.sum, self.squares = 0, 0.0, 0.0
        self.least, self.most = math.inf, -math.inf

    def add(self, values: NDArray[Any]) -> None:
        values = values[np.isfinite(values)].astype(np.float64)
        self.count += values.size
        self.sum += float(values.sum())
        self.squares += float(np.square(values).sum())
        self.least = float(values.min(initial=self.least))
        self.most = float(values.max(initial=self.most))

    def describe(self) -> dict[str, float]:
        mean = self.sum / self.count
        sd = math.sqrt(max(self.squares / self.count - mean**2, 0))
        return {"mean": mean, "sd": sd, "min": self.least, "max": self.most}


class Figures:
    """Measures the finished images in `files`, and fills `trace` on the way.

    `fullest_frame` is the last of the frames with the most estimated pixels, a sound one if it can
    be. Frames that have no `support`, and beam figures that are only assumed, are left out of the
    trace and, if anything is left, of the figures.
    """

    def __init__(
        self, files: FrameFiles, dose: float | None, trace: Trace | None, support: Support
    ) -> None:
        self._values: dict[str, _Moments] = defaultdict(_Moments)
        self._sound: dict[str, _Moments] = defaultdict(_Moments)
        self._left_out: Counter[str] = Counter()
        self._errors: dict[str, _Moments] = defaultdict(_Moments)
        self._electrons = self._particles = 0.0
        written = {name: set(frames) for name, frames in files.frames.items()}
        step = max(_BAND_PIXELS // files.shape[1], 1)
        fullness = []
        for nth, frame in enumerate(files.frames["eta"]):
            names = [name for name, frames in written.items() if frame in frames]
            readers = {name: RowReader(files.path(name, frame)) for name in names}
            before = self._values["eta"].count
            sound = {name for name in ("eta", "lam") if support.holds(name, frame)}
            used = {name: self._sound[name].count for name in ("eta", "lam")}
            for row in range(0, files.shape[0], step):
                images = {name: reader.rows(row, row + step) for name, reader in readers.items()}
                self._add(images, dose)
                for name in images.keys() & _BEAM:
                    images[name] = np.where(images["measured"] == 1, images[name], np.nan)
                for name in images.keys() & sound:
                    self._sound[name].add(images[name])
                if sound == {"eta", "lam"} and "lam" in images:
                    self._pool(images["electrons"], images["lam"])
                for name in ("lam", "lam_sd", "true_lam", "measured"):
                    if trace is not None and name in images:
                        trace.add(name, nth, row, images[name])
            self._left_out.update(name for name in used if self._sound[name].count == used[name])
            fullness.append((self._values["eta"].count - before, "eta" in sound, frame))
        self.fullest_frame = max(fullness)[-1]

    def _add(self, images: dict[str, NDArray[Any]], dose: float | None) -> None:
        for name in images.keys() & {"eta", "lam"}:
            self._values[name].add(images[name])
        if dose:
            images = images | {"conventional": images["electrons"] / dose}
        for name, truth in _SCORED.items():
            if name in images and truth in images:
                self._errors[name].add(images[name] - images[truth])

    def _pool(self, electrons: NDArray[Any], lam: NDArray[Any]) -> None:
        known = np.isfinite(electrons) & np.isfinite(lam)
        self._electrons += float(electrons[known].sum(dtype=float))
        self._particles += float(lam[known].sum(dtype=float))

    def _describe(self, name: str) -> dict[str, Any] | None:
        if (sound := self._sound[name]).count:
            return sound.describe() | {"trusted": True, "frames_left_out": self._left_out[name]}
        if (every := self._values[name]).count:
            return every.describe() | {"trusted": False, "frames_left_out": 0}
        return None

    def eta(self) -> dict[str, Any] | None:
        """A pixel that got no particle reads 0, which lowers `mean` but not `pooled`."""
        if (eta := self._describe("eta")) is not None and self._particles > 0:
            eta["pooled"] = self._electrons / self._particles
        return eta

    def beam(self, dwell_s: float | None) -> dict[str, Any] | None:
        if (beam := self._describe("lam")) is None:
            return None
        if beam["mean"] > 0:
            beam["variation"] = beam["sd"] / beam["mean"]
        if dwell_s:
            beam["current_a"] = beam["mean"] * elementary_charge / dwell_s
        return beam

    def errors(self) -> dict[str, float] | None:
        errors = {}
        for name, found in self._errors.items():
            if found.count:
                errors[f"{name}_rmse"] = math.sqrt(found.squares / found.count)
                errors[f"{name}_bias"] = found.sum / found.count
        return errors or None
