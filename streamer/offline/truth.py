"""Images that are known beforehand: a simulator's truth, or a beam the user supplies."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators import Geometry
from estimators.band import Band
from streamer.errors import UserError
from streamer.offline.readers.containers import stored_arrays
from streamer.offline.readers.refusals import blamed_on
from streamer.offline.readers.stored import Stored, is_numeric
from streamer.recording import Truth
from streamer.recording.layout import LaggedTruth
from streamer.saving.images import FrameFiles

# These images have the scan's lag removed, so their truth is the yield that the beam was aimed at.
FREE_OF_LAG = ("denoised", "total", "total_denoised")

_BAND_PIXELS = 2**18
# The image that each array of a simulation's truth becomes. Only a scan with lag has the last.
_IMAGES = {"eta": "true_eta", "lam": "true_lam", "eta_aimed": "true_aimed"}


def truth_of(name: str, frame: int, first_frame: int, files: FrameFiles) -> Path | None:
    """The finished image against which the image `name` of `frame` is scored, if there is one.

    A total lies in the coordinates of its `first_frame`.
    """
    if name in ("total", "total_denoised"):
        frame = first_frame
    elif name not in ("eta", "lam", "conventional", "denoised"):
        return None
    truth = "true_lam" if name == "lam" else "true_eta"
    if name in FREE_OF_LAG and files.frames.get("true_aimed"):
        truth = "true_aimed"
    return files.path(truth, frame) if frame in files.frames.get(truth, ()) else None


class TruthRows:
    """Turns the truth of successive blocks into the images `true_eta`, `true_lam` and so on."""

    def __init__(self, geometry: Geometry, files: FrameFiles) -> None:
        self._geometry, self._files = geometry, files
        self._frame = 0
        self._next = (0, 0)
        self._index: list[NDArray[Any]] = []
        self._truth: list[dict[str, NDArray[Any]]] = []

    def add(self, frame: int, index: int, truth: Truth) -> None:
        if (frame, index) < self._next:
            return
        row_visits = self._geometry.row_visits
        if (frame, index // row_visits) != (self._frame, (self._next[1] - 1) // row_visits):
            self.flush()
        self._frame, self._next = frame, (frame, index + len(truth.eta))
        visits = np.arange(index, self._next[1])
        # The visits that complete a row are written at once, and the rest wait.
        whole = max(len(visits) - self._next[1] % row_visits, 0)
        arrays = truth._asdict()
        if isinstance(truth, LaggedTruth):
            arrays["eta_aimed"] = truth.eta_aimed
        for part in (slice(whole), slice(whole, None)):
            if len(visits[part]):
                self._index.append(visits[part])
                self._truth.append({name: values[part] for name, values in arrays.items()})
            if part.stop:
                self.flush()

    def finish(self, frame: int) -> None:
        """Finish the images of `frame`. The truth of a later one may have come already."""
        if self._frame == frame:
            self.flush()
        self._files.finish("true_lam", frame)

    def flush(self) -> None:
        """Write the rows gathered so far, as means over each pixel's visits."""
        if not self._index:
            return
        band = Band.of(self._geometry, self._frame, None, np.concatenate(self._index))
        with np.errstate(invalid="ignore"):  # a damaged truth can hold a signalling NaN
            images = {
                image: band.image(np.concatenate([part[name] for part in self._truth], dtype=float))
                for name, image in _IMAGES.items()
                if all(name in part for part in self._truth)
            }
        self._files.add(self._frame, band.row, images)
        self._index, self._truth = [], []


def truth_file(path: Path) -> Path:
    """Where `simulate --out` puts the truth of an array."""
    return path.with_suffix(".truth.npz")


def copy_truth(path: Path, frames: int | None, files: FrameFiles) -> None:
    """Write the true images from the arrays `eta`, `lam` and perhaps `eta_aimed` of a file.

    `frames` is None for a capture, which does not tell their number until it is cut.
    """
    height, width = files.shape
    step = max(_BAND_PIXELS // width, 1)
    with ExitStack() as stack:
        found = {stored.name: stored for stored in stored_arrays(path, stack)}
        if frames is None:
            frames = found["eta"].shape[0] if "eta" in found and len(found["eta"].shape) > 2 else 1
        shapes = [(frames, height, width)] + [(height, width)] * (frames == 1)
        if not all(name in found and found[name].shape in shapes for name in Truth._fields):
            raise UserError(f"{path} does not hold `eta` and `lam` of shape {shapes[-1]}")
        names = [name for name in _IMAGES if name in found]
        if found[names[-1]].shape not in shapes:
            raise UserError(f"`{names[-1]}` of {path} does not have the shape {shapes[-1]}")
        for frame in range(frames):
            for row in range(0, height, step):
                rows = slice(row, row + step)
                images = {_IMAGES[k]: _read(path, found[k], frame, rows) for k in names}
                files.add(frame, row, {name: _storable(each) for name, each in images.items()})


def _storable(values: NDArray[Any]) -> NDArray[Any]:
    """What no float32 image can hold is no truth, and is not scored."""
    return np.where(np.abs(values) <= np.finfo(np.float32).max, values, np.nan)


def _read(path: Path, stored: Stored, frame: int, rows: slice) -> NDArray[Any]:
    where = (slice(frame, frame + 1), rows, slice(None))[-len(stored.shape) :]
    with blamed_on(path):
        return stored.read(where).reshape(-1, stored.shape[-1]).astype(float)


def lam_from_file(
    path: Path, shape: tuple[int, int], stack: ExitStack
) -> Callable[[int], NDArray[Any]]:
    """The dose of each pixel by frame, from an image or a stack of them, while `stack` is open."""
    arrays = stored_arrays(path, stack)
    fitting = [a for a in arrays if is_numeric(a) and a.shape[-2:] == shape and len(a.shape) <= 3]
    fitting = [stored for stored in fitting if stored.name == "lam"] or fitting
    if len(fitting) != 1:
        raise UserError(
            f"--lam {path} must hold one array of shape {shape} or (frames, {shape[0]}, "
            f"{shape[1]}), or one named 'lam' among several. It has: {', '.join(map(str, arrays))}."
        )

    def read(frame: int) -> NDArray[Any]:
        if len(fitting[0].shape) == 3 and frame >= fitting[0].shape[0]:
            raise UserError(f"--lam {path} has no image for frame {frame}. Give one per frame.")
        return _read(path, fitting[0], frame, slice(None))

    return read
