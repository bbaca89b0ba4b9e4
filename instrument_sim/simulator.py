"""The scanning instrument: beam, specimen and detector, read out block by block."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from instrument_sim.analogue.detector import Analogue
from instrument_sim.beams import make_current, modulated
from instrument_sim.blocks import PULSE_TRUTH, Block, PlannedVisits
from instrument_sim.checks import check_range, check_whole
from instrument_sim.faults import FaultSchedule
from instrument_sim.kernels import expose
from instrument_sim.motion import Motion, Path
from instrument_sim.settings import (
    PARTICLES_PER_PICOCOULOMB,
    SAMPLE_S,
    Fault,
)
from instrument_sim.sizing import resolve, smallest_dtype
from instrument_sim.specimen import Source, yield_map

if TYPE_CHECKING:
    from instrument_sim.analogue.chain import Stretch

_MAX_BLOCK_BYTES = 2**22  # so that a wide row of many samples still fits a message
_LEAD_DWELLS = 2.0  # of signal before the first flyback, so that a capture shows the first edge


class Simulator:
    """One scan of a specimen by a "him", "sem" or "neon" instrument.

    specimen: an image file, a 2-D array or a `Specimen`, scaled linearly to the eta range;
        by default the built-in one.
    eta: instead of a specimen, a 2-D array of yields to use as they are.
    size: the frame's side or (height, width). An image keeps its own size by default.
    seed: the same seed gives the same counts, however they are cut into blocks.
    faults: `Fault`s to stage. `self.faults.switch(name, on)` changes them during the scan.
    detector: an `Analogue` detector, for waveforms in place of counts.
    current_pa: the mean current of singly charged particles, instead of the dose.
    path: in place of the setting `shift`, a function from times in frames to (dy, dx).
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
        detector: Analogue | None = None,
        current_pa: float | None = None,
        path: Path | None = None,
        **settings: Any,
    ) -> None:
        check_whole("seed", seed, 0)
        self.detector = detector
        self.settings, self.sample_rate_hz = resolve(beam, detector, current_pa, settings)
        self.seed = seed
        self.eta, self.pixel_size_m = yield_map(specimen, eta, size, self.settings.eta_range)
        self.height, self.width = self.eta.shape
        self.frame_visits: int = self.eta.size * self.settings.line_repeats
        self.dwell_s = self.settings.dwell_s or self.settings.n * SAMPLE_S
        self.dtype = np.dtype(
            detector.dtype
            if detector
            else self.settings.dtype or smallest_dtype(self.settings, self.eta.max())
        )

        beam_rng, self._rng, fault_rng, lines_rng = np.random.default_rng(seed).spawn(4)
        frame_time = self.frame_visits * (1 + self.settings.flyback / self.width)
        current = make_current(self.settings, beam_rng, frame_time)
        self._current = modulated(current, self.settings, lines_rng, self.dwell_s)
        self.faults = FaultSchedule(
            faults, fault_rng, self.eta, self.frame_visits, detector is not None
        )
        self._pause_every = self.settings.pause_every or self.frame_visits
        period = frame_time + self.settings.pause * self.frame_visits / self._pause_every
        self._motion = Motion(self.eta, self.settings, period, path)
        self._dwell_scale = 1.0
        self._visit = 0
        self._time = 0.0
        self._idle: list[float] = []
        if detector is not None:
            self._connect(detector)

    def _connect(self, detector: Analogue) -> None:
        # Imported here because it needs much of scipy, which counts do without.
        from instrument_sim.analogue.chain import Chain

        self.chain = Chain(
            detector, self._rng, self.sample_rate_hz, self.dwell_s, self.settings.excess
        )
        self.chain.settle(self.settings.dose * float(self.eta[0].mean()))
        # The beam is on before the scan, so the first visit too has the tails of earlier pulses.
        lead = self.chain.memory_ticks / self.chain.dwell_ticks + _LEAD_DWELLS
        self._idle = [lead, self.settings.flyback]
        self.lead_ticks = sum(map(self.chain.ticks, self._idle))

    @property
    def scanned(self) -> int:
        """The number of visits so far."""
        return self._visit

    @property
    def current_pa(self) -> float:
        """The nominal current, if the particles are singly charged."""
        return self.settings.dose / self.dwell_s / PARTICLES_PER_PICOCOULOMB

    @property
    def has_visible_lag(self) -> bool:
        """Whether lag displaces the sweeps against each other. In a raster it moves all alike."""
        return bool(self.settings.lag) and self.settings.serpentine

    def shifts(self, frames: int) -> np.ndarray:
        """The true (dy, dx) of each frame's middle from the first frame's, at the nominal dwell."""
        moved = self._motion.displacement(self._middles(frames)).T
        return moved - moved[:1]

    def fields(self, frames: int) -> np.ndarray:
        """The number of jumps to another field by each frame's middle, at the nominal dwell."""
        return self._motion.field(self._middles(frames))

    def _middles(self, frames: int) -> np.ndarray:
        visit, settings = (np.arange(frames) + 0.5) * self.frame_visits, self.settings
        flybacks = visit / self.width - 0.5
        return visit + flybacks * settings.flyback + visit // self._pause_every * settings.pause

    @property
    def dwell_scale(self) -> float:
        """The dwell of the blocks to come, over the nominal dwell. Set it to control the dose."""
        return self._dwell_scale

    @dwell_scale.setter
    def dwell_scale(self, scale: float) -> None:
        check_range("dwell_scale", scale, 1e-3, 1e3)
        if self.detector is not None and scale != 1:
            raise ValueError("a waveform has a fixed sample rate, so its dwell_scale must stay 1")
        self._dwell_scale = float(scale)

    def wait(self, dwells: float) -> None:
        """Pause before the next block. The beam drifts on, and `time_s` shows the pause."""
        check_range("the pause", dwells, 0)
        self._time += dwells
        self._idle.append(dwells)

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
        scanned = self.scan(visits)
        frame, index, time_s, eta, lam, dark, pixel, _, aimed = scanned
        counts = np.zeros((len(lam), self.settings.n), self.dtype)
        truth = {"eta_aimed": aimed}
        if self.detector is None:
            excess = float(self.settings.excess) or None
            particles = expose(self._rng, lam, eta, dark, excess, counts)
            self.faults.disturb_detector(counts)
        else:
            exposed, stretches = self.signal(scanned)
            _cut(stretches, counts)
            particles = exposed["particles"].copy()
            truth |= {name: exposed[name].copy() for name in PULSE_TRUTH}
        scale, lost = self._dwell_scale, self.faults.loses_block()
        return Block(frame, index, time_s, scale, counts, eta, lam, particles, pixel, lost, **truth)

    def signal(self, visits: PlannedVisits) -> tuple[np.ndarray, Iterator[Stretch]]:
        """The analogue detector's uncut signal, up to the end of the `visits` just scanned.

        Returns an array of `chain.VISIT` and the signal. Reading that fills in the array's truth.
        """
        exposed = self.chain.visits(visits.lam, visits.eta, visits.dark)
        self.faults.disturb_analogue(exposed, self.settings.n)
        return exposed, self.chain.record(exposed, self._idle_ticks(visits))

    def _idle_ticks(self, visits: PlannedVisits) -> dict[int, int]:
        ticks: dict[int, int] = {}
        for visit, dwells in visits.idle:
            ticks[visit] = ticks.get(visit, 0) + self.chain.ticks(dwells)
        return ticks

    def scan(self, visits: int | None = None) -> PlannedVisits:
        """Move the beam on as `read` does, and leave the detector to the caller."""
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
        times, idle = self._advance_clock(place, scale)
        backward = sweep % 2 * settings.serpentine
        row = sweep // settings.line_repeats
        column = np.where(backward, self.width - 1 - place, place)

        self.faults.advance(visits)
        eta = self._yields(times, row, column, settings.lag * (1 - 2 * backward))
        aimed = self._yields(times, row, column, 0.0) if self.has_visible_lag else None
        dose = settings.dose * scale
        lam = dose * self._current(times)
        self.faults.disturb_beam(lam)
        time_s, dark = float(times[0]) * self.dwell_s, dose * self.faults.dark_rate()
        return PlannedVisits(
            frame, index, time_s, eta, lam, dark, row * self.width + column, idle, aimed
        )

    def _yields(
        self, times: np.ndarray, row: np.ndarray, column: np.ndarray, lag: np.ndarray | float
    ) -> np.ndarray:
        """What a beam meets that is `lag` to the left of the pixels that it is aimed at."""
        if self._motion.is_off:
            places, eta = np.array([row, column]), self.eta[row, column]
        else:
            places = self._motion.locate(times, row, column - lag)
            eta = self._motion.yields(places)
        self.faults.disturb_specimen(eta, places)
        return eta

    def _advance_clock(
        self, place: np.ndarray, scale: float
    ) -> tuple[np.ndarray, list[tuple[int, float]]]:
        """The start of each visit, given its place in its sweep, and the idle times before them."""
        flyback, ends_sweep = self.settings.flyback, place == self.width - 1
        steps = scale + flyback * ends_sweep
        idle = [(0, dwells) for dwells in self._idle]
        if flyback:
            idle += [(int(visit) + 1, flyback) for visit in np.flatnonzero(ends_sweep[:-1])]
        self._idle = [flyback] if ends_sweep[-1] else []
        self._visit += len(place)
        if self._visit % self._pause_every == 0:
            steps[-1] += self.settings.pause
            self._idle.append(self.settings.pause)
        # One running sum over the whole scan rounds the same way wherever blocks are cut.
        times = np.cumsum(np.concatenate([[self._time], steps]))
        self._time = float(times[-1])
        return times[:-1], idle


def _cut(stretches: Iterable[Stretch], visits: np.ndarray) -> None:
    """Fill `visits`, (visits, n), with the first n samples of each."""
    done, n = 0, visits.shape[1]
    for _, samples, starts in stretches:
        if len(samples) == len(starts) * n:
            visits[done : done + len(starts)] = samples.reshape(-1, n)
        else:
            visits[done : done + len(starts)] = samples[starts[:, None] + np.arange(n)]
        done += len(starts)
