"""An uncut capture: the detector and the scan's sync signals, as an oscilloscope records them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from instrument_sim.analogue.chain import digitise
from instrument_sim.analogue.detector import SAMPLE_TYPES, Analogue
from instrument_sim.analogue.noise import WhiteNoise
from instrument_sim.analogue.sync import Sync
from instrument_sim.blocks import PULSE_TRUTH
from instrument_sim.checks import check_range, check_whole
from instrument_sim.frames import row_truth
from instrument_sim.kernels import TICKS
from instrument_sim.settings import DIM_CURRENT_PA, DIM_ETA, DIM_SECONDS
from instrument_sim.simulator import Simulator

_EDGE_SAMPLES = 3.0  # a logic edge behind a digitiser's anti-alias filter
_TRIGGER_SHARE = 0.05  # of a sweep
_SWING = (0.2, 0.8)  # of an integer type's range, which leaves room for noise
_SWING_VOLTS = (0.0, 5.0)  # TTL
_SYNC_STREAM = 1  # keeps the sync noise apart from the simulator's own random numbers
_DIM_WIDTH = 512  # any width would do, since that specimen is even and there is no flyback


class Capture:
    """The signal of a new analogue `simulator` over `frames` frames, with `sync` beside it.

    It runs from shortly before the first sweep to the end of the last. `start` and `stop` instead
    place its ends anywhere, in frames since the scan began. The detector's channel holds the very
    samples that the same simulator would have cut into visits.

    >>> simulator = Simulator(size=8, flyback=2.503, detector=Analogue())
    >>> capture = Capture(simulator, Sync(frame="ramp"))
    >>> capture.channels, capture.read().shape
    (('detector', 'line', 'frame'), (17365, 3))
    """

    def __init__(
        self,
        simulator: Simulator,
        sync: Sync | None = None,
        *,
        frames: int = 1,
        start: float = 0.0,
        stop: float | None = None,
    ) -> None:
        check_whole("frames", frames, 1)
        stop = frames if stop is None else stop
        check_range("the capture's start", start, 0)
        check_range("the capture's stop", stop, start)
        if simulator.detector is None or simulator.scanned:
            raise ValueError("a capture needs a simulator with a detector that has not scanned yet")
        self.start, self.stop = start, stop
        self.simulator, self.sync = simulator, sync or Sync(line=None)
        self._detector, self._rate = simulator.detector, simulator.sample_rate_hz
        kinds = {"line": self.sync.line, "frame": self.sync.frame}
        self._kinds = {name: kind for name, kind in kinds.items() if kind}
        self.channels = ("detector", *self._kinds)
        rngs = np.random.default_rng([simulator.seed, _SYNC_STREAM]).spawn(len(kinds))
        self._noise = dict(zip(kinds, map(WhiteNoise, rngs), strict=True))

        chain, settings = simulator.chain, simulator.settings
        self._dwell = chain.dwell_ticks / TICKS
        self._flyback = chain.ticks(settings.flyback) / TICKS
        self._pause = chain.ticks(settings.pause) / TICKS
        self._pause_every = settings.pause_every or simulator.frame_visits
        self._delay = self.sync.delay_s * self._rate
        self._edge = self.sync.edge_s * self._rate if self.sync.edge_s else _EDGE_SAMPLES
        self._check_sync()

        self.first = math.ceil(self._time_of(start * simulator.frame_visits)) if start else 0
        end = stop * simulator.frame_visits
        self.samples = math.ceil(self._time_of(math.ceil(end) - 1, end)) - self.first
        if stop == start or self.samples < 1:
            raise ValueError(f"a capture from frame {start:g} to {stop:g} holds no samples")

    def _check_sync(self) -> None:
        if self._kinds and self._pause and self._pause_every % self.simulator.width:
            raise ValueError(
                "sync signals cannot show a pause within a sweep: make pause_every a multiple of "
                f"the width, {self.simulator.width}"
            )
        if self._delay > self._flyback + 1 / TICKS:
            raise ValueError(
                f"the line delay of {self.sync.delay_s:g} s is longer than the flyback: give a "
                f"flyback of at least {self._delay / self._dwell:g} dwells"
            )

    @property
    def line_period_s(self) -> float:
        return (self.simulator.width * self._dwell + self._flyback) / self._rate

    def sweep_start(self, sweep: Any) -> Any:
        """The sample of the capture, with its fraction, at which a sweep's first pixel begins.

        Sweeps are counted from the scan's start, across frames. `sweep` may be an array.
        """
        return self._time_of(sweep * self.simulator.width) - self.first

    def _time_of(self, visit: Any, until: Any = None) -> Any:
        """In samples of the whole signal; `until` leaves out the idle time that follows `visit`."""
        idle = visit // self.simulator.width * self._flyback
        idle += visit // self._pause_every * self._pause
        visits = visit if until is None else until
        return self.simulator.lead_ticks / TICKS + idle + visits * self._dwell

    def read(self) -> np.ndarray:
        """The whole capture, (samples, channels)."""
        whole = np.empty((self.samples, len(self.channels)), self._detector.dtype)
        done = 0
        for chunk in self.chunks():
            whole[done : done + len(chunk)] = chunk
            done += len(chunk)
        return whole

    def chunks(
        self, truth: Callable[[dict[str, np.ndarray]], None] | None = None
    ) -> Iterator[np.ndarray]:
        """The capture in consecutive arrays of (samples, channels). It can be read only once.

        `truth` is given the `row_truth` of each row that is finished, from the scan's start on.
        """
        simulator = self.simulator
        if simulator.scanned:
            raise ValueError("this capture has been read: make a new simulator and a new capture")
        end, done = self.first + self.samples, 0
        row: list[dict[str, np.ndarray]] = []
        while done < end:
            visits = simulator.scan()
            exposed, stretches = simulator.signal(visits)
            for first, samples, _ in stretches:
                done = first + len(samples)
                low, high = max(first, self.first), min(done, end)
                if low < high:
                    sync = (self._sync(name, low, high) for name in self._kinds)
                    yield np.stack([samples[low - first : high - first], *sync], axis=1)
            if truth is not None:
                row.append(visits._asdict() | {name: exposed[name] for name in PULSE_TRUTH})
                if simulator.scanned % (simulator.width * simulator.settings.line_repeats) == 0:
                    truth(row_truth(simulator.width, row))
                    row = []

    def _sync(self, name: str, low: int, high: int) -> np.ndarray:
        """Samples `low` to `high` of the line or the frame signal."""
        simulator = self.simulator
        visits = simulator.width if name == "line" else simulator.frame_visits
        # These samples lie in the sweep last scanned or just before it, so its neighbours suffice.
        periods = (simulator.scanned - 1) // visits + np.arange(-2, 3)
        starts = self._time_of(periods * visits) - self._delay
        times = np.arange(low, high, dtype=float)
        if self._kinds[name] == "ramp":
            ends = self._time_of((periods + 1) * visits - 1) + self._dwell
            level = self._ramp(times, starts, ends, periods if name == "line" else None)
        else:
            level = self._trigger(
                times, self._staged(starts, periods) if name == "line" else starts
            )
        if self.sync.polarity < 0:
            level = 1 - level
        level += np.float32(self.sync.noise) * self._noise[name](low, high - low)
        least, most, *_ = SAMPLE_TYPES[self._detector.dtype]
        rest, top = _SWING_VOLTS if math.isinf(most) else np.interp(_SWING, (0, 1), (least, most))
        return digitise(np.float32(rest) + np.float32(top - rest) * level, self._detector.dtype)

    def _staged(self, starts: np.ndarray, sweeps: np.ndarray) -> np.ndarray:
        late = self.sync.doubled_at * self.simulator.width * self._dwell
        extra = starts[np.isin(sweeps, self.sync.doubled)] + late
        return np.append(starts[~np.isin(sweeps, self.sync.missed) & (sweeps >= 0)], extra)

    def _trigger(self, times: np.ndarray, starts: np.ndarray) -> np.ndarray:
        width = max(_TRIGGER_SHARE * self.simulator.width * self._dwell, self._edge)
        if self.sync.width_s:
            width = self.sync.width_s * self._rate
        level = np.zeros(len(times), np.float32)
        for start in starts:
            near = slice(*times.searchsorted([start - self._edge, start + width + self._edge]))
            inside = np.minimum(times[near] - start, start + width - times[near])
            level[near] = np.maximum(level[near], np.clip(0.5 + inside / self._edge, 0, 1))
        return level

    def _ramp(
        self, times: np.ndarray, starts: np.ndarray, ends: np.ndarray, sweeps: np.ndarray | None
    ) -> np.ndarray:
        if sweeps is not None and self.simulator.settings.serpentine:
            backward = sweeps % (self.simulator.frame_visits // self.simulator.width) % 2.0
        else:
            backward = np.zeros(len(starts))
        returned = ends[:-1] + self.sync.retrace * (starts[1:] - ends[:-1])
        knots = np.stack([starts[:-1], ends[:-1], returned], axis=1).ravel()
        levels = np.stack([backward[:-1], 1 - backward[:-1], backward[1:]], axis=1).ravel()
        return np.interp(times, np.maximum.accumulate(knots), levels).astype(np.float32)


def dim_capture(
    detector: Analogue,
    *,
    seconds: float = DIM_SECONDS,
    current_pa: float | None = None,
    eta: float = DIM_ETA,
    **options: Any,
) -> Capture:
    """The detector alone, on an even and dim specimen. `options` are those of `Simulator`."""
    check_range("the record's length in seconds", seconds, 1e-9)
    if current_pa is None and options.get("dose") is None:
        current_pa = DIM_CURRENT_PA
    specimen = np.full((1, _DIM_WIDTH), eta)
    simulator = Simulator(eta=specimen, detector=detector, current_pa=current_pa, **options)
    capture = Capture(simulator, frames=math.ceil(seconds / (_DIM_WIDTH * simulator.dwell_s)))
    capture.samples = max(round(seconds * simulator.sample_rate_hz), 1)
    return capture


def calibration_record(detector: Analogue, **options: Any) -> np.ndarray:
    """The samples of a `dim_capture`: by default 0.2 s at 0.04 pA and a yield of 0.7.

    >>> calibration_record(Analogue(), seconds=1e-3).shape
    (100000,)
    """
    return dim_capture(detector, **options).read()[:, 0]
