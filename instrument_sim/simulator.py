"""The scanning instrument: beam, specimen and detector, read out block by block."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from instrument_sim.beams import make_current
from instrument_sim.faults import Stage
from instrument_sim.kernels import expose
from instrument_sim.settings import SAMPLE_S, Fault, check_range, check_whole, preset
from instrument_sim.specimen import Source, yield_map

_MAX_BLOCK_BYTES = 2**22  # so that a wide row of many samples still fits a message


@dataclass(frozen=True)
class Block:
    """Consecutive visits of one frame, in the order of acquisition, with their truth.

    `counts` is (visits, n). Per visit, `eta` is the yield, `lam` the mean number of particles
    (it includes `dwell_scale`), `particles` the number that came, and `pixel` the flat index
    into the image. `time_s` is the instrument's clock at the first visit. A `lost` block was
    scanned but never reaches the receiver.
    """

    frame: int
    index: int
    time_s: float
    dwell_scale: float
    counts: np.ndarray
    eta: np.ndarray
    lam: np.ndarray
    particles: np.ndarray
    pixel: np.ndarray
    lost: bool


class Simulator:
    """One scan of a specimen by a "him", "sem" or "neon" instrument.

    specimen: an image file, a 2-D array or a `Specimen`, scaled linearly to the eta range;
        by default the built-in one.
    eta: instead of a specimen, a 2-D array of yields to use as they are.
    size: the frame's side or (height, width). An image keeps its own size by default.
    seed: the same seed gives the same counts, however they are cut into blocks.
    faults: `Fault`s to stage. `self.faults.switch(name, on)` changes them during the scan.
    settings: any field of `Settings`, to change the preset's.

    >>> simulator = Simulator("neon", size=32, serpentine=True)
    >>> [block.index for block in simulator.blocks(frames=1, visits=400)]
    [0, 400, 800]
    """

    def __init__(
        self,
        beam: str = "him",
        *,
        specimen: Source = None,
        eta: np.ndarray | None = None,
        size: int | tuple[int, int] | None = None,
        seed: int = 0,
        faults: Iterable[Fault] = (),
        **settings: Any,
    ) -> None:
        check_whole("seed", seed, 0)
        self.settings = preset(beam, **settings)
        self.seed = seed
        self.eta, self.pixel_size_m = yield_map(specimen, eta, size, self.settings.eta_range)
        self.height, self.width = self.eta.shape
        self.frame_visits: int = self.eta.size * self.settings.line_repeats
        self.dwell_s = self.settings.dwell_s or self.settings.n * SAMPLE_S
        self.dtype = np.dtype(self.settings.dtype or self._smallest_dtype())

        beam_rng, self._rng, fault_rng = np.random.default_rng(seed).spawn(3)
        frame_time = self.frame_visits * (1 + self.settings.flyback / self.width)
        self._current = make_current(self.settings, beam_rng, frame_time)
        self.faults = Stage(faults, fault_rng, self.eta, self.frame_visits)
        self._pause_every = self.settings.pause_every or self.frame_visits
        self._dwell_scale = 1.0
        self._visit = 0
        self._time = 0.0

    def _smallest_dtype(self) -> str:
        # Far tails at three times the dose, so that faults and longer dwells do not clip.
        rate = 3 * self.settings.dose / self.settings.n
        electrons = (rate + 6 * math.sqrt(rate) + 4) * float(self.eta.max())
        return "u1" if electrons + 6 * math.sqrt(electrons) < 255 else "u2"

    @property
    def dwell_scale(self) -> float:
        """The dwell of the blocks to come, over the nominal dwell. Set it to control the dose."""
        return self._dwell_scale

    @dwell_scale.setter
    def dwell_scale(self, scale: float) -> None:
        check_range("dwell_scale", scale, 1e-3, 1e3)
        self._dwell_scale = float(scale)

    def wait(self, dwells: float) -> None:
        """Pause before the next block. The beam drifts on, and `time_s` shows the pause."""
        check_range("the pause", dwells, 0)
        self._time += dwells

    def blocks(self, frames: int | None = 1, *, visits: int | None = None) -> Iterator[Block]:
        """The blocks that arrive from the next `frames` frames, or for ever if that is None.

        A frame already begun counts as one. `visits` is as for `read`.
        """
        if frames is not None:
            check_whole("frames", frames, 0)
        begun = self._visit // self.frame_visits
        while frames is None or self._visit < (begun + frames) * self.frame_visits:
            block = self.read(visits)
            if not block.lost:
                yield block

    def read(self, visits: int | None = None) -> Block:
        """Scan the next `visits`, or the rest of the sweep. A frame's end or a pause stops it."""
        settings, scale = self.settings, self._dwell_scale
        frame, index = divmod(self._visit, self.frame_visits)
        if visits is None:
            most = _MAX_BLOCK_BYTES // (settings.n * self.dtype.itemsize)
            visits = min(self.width - index % self.width, most)
        check_whole("visits", visits, 1)
        visits = min(visits, self.frame_visits - index)
        if settings.pause:
            visits = min(visits, self._pause_every - self._visit % self._pause_every)

        sweep, place = np.divmod(np.arange(index, index + visits), self.width)
        times = self._advance_clock(place, scale)
        if settings.serpentine:
            place = np.where(sweep % 2, self.width - 1 - place, place)
        pixel = sweep // settings.line_repeats * self.width + place

        self.faults.advance(visits)
        eta = self.eta.ravel()[pixel]
        self.faults.disturb_specimen(eta, pixel)
        dose = settings.dose * scale
        lam = dose * np.maximum(self._current(times), 0.0)
        self.faults.disturb_beam(lam)
        counts = np.zeros((visits, settings.n), self.dtype)
        particles = expose(self._rng, lam, eta, dose * self.faults.dark_rate(), counts)
        self.faults.disturb_detector(counts)
        time_s, lost = float(times[0]) * self.dwell_s, self.faults.loses_block()
        return Block(frame, index, time_s, scale, counts, eta, lam, particles, pixel, lost)

    def _advance_clock(self, place: np.ndarray, scale: float) -> np.ndarray:
        """The start of each visit, given its place in its sweep."""
        steps = scale + self.settings.flyback * (place == self.width - 1)
        self._visit += len(place)
        if self._visit % self._pause_every == 0:
            steps[-1] += self.settings.pause
        # One running sum over the whole scan rounds the same way wherever blocks are cut.
        times = np.cumsum(np.concatenate([[self._time], steps]))
        self._time = float(times[-1])
        return times[:-1]
