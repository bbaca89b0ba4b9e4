"""The demo's frames: what was true, what the service made of it, and the errors."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from estimators.registry import method_named
from estimators.results import Assembly
from instrument_sim import Block, Simulator
from instrument_sim.frames import by_pixel, join_row
from streamer.cli.demo.references import CountReferences, WaveformReferences
from streamer.cli.demo.total import Field, FieldWatch
from streamer.client import Output
from streamer.offline.truth import FREE_OF_LAG
from streamer.saving.report.moments import Moments

_TOTALS = ("total", "total_denoised")


class Image(NamedTuple):
    """An estimate and the truth that it is scored against. NaN marks a missed pixel."""

    values: np.ndarray
    truth: np.ndarray

    @property
    def rmse(self) -> float:
        return Moments.of(self.values - self.truth).rms


class ScoredFrame:
    """One frame from both ends: the simulator's rows and the service's."""

    def __init__(self, simulator: Simulator, number: int, estimator: str) -> None:
        self.simulator = simulator
        self.number = number
        self._estimator = estimator
        self._repeats = simulator.settings.line_repeats
        self._references: Any = (
            CountReferences(simulator)
            if simulator.detector is None
            else WaveformReferences(simulator, simulator.detector)
        )
        self.rows = 0  # how many have been scanned
        self.last_sweep = np.zeros(0)
        self._eta, self._lam = simulator.eta.copy(), np.zeros(simulator.eta.shape)
        self.aimed = (
            simulator.eta.copy() if simulator.has_visible_lag else self._eta
        )  # the yield without lag
        self.field: Field | None = None
        self._whole: set[str] = set()
        self._images = Assembly(simulator.eta.shape)
        names = (*_kinds(estimator), *_totals(estimator), "lam")
        self._images.add(0, dict.fromkeys(names, np.full(simulator.eta.shape, np.nan)))
        self.unfinished = set(_kinds(estimator))

    @property
    def received(self) -> bool:
        return bool(np.isfinite(self._images["rows"][: self.rows]).any())

    def add_truth(self, blocks: list[Block]) -> None:
        """Note the next row, from the blocks of its sweeps."""
        row = join_row(self.simulator, blocks)
        self._eta[self.rows], self._lam[self.rows] = row.eta, row.lam
        if self.simulator.has_visible_lag:
            parts = [vars(block) for block in blocks]
            self.aimed[self.rows] = by_pixel(self.simulator.width, parts, "eta_aimed").mean(axis=1)
        self._references.add(row)
        self.last_sweep = blocks[-1].counts
        self.rows += 1

    def add_estimate(self, output: Output) -> None:
        header, kind = output.header, output.topic.partition(".")[0]
        self._images.add(header["row"], {kind: output.arrays["eta"]})
        if kind == "rows":
            self._images.add(header["row"], {"lam": output.arrays["lam"]})
        if header["row"] + header["rows"] == header["height"]:
            self.unfinished.discard(kind)
            self._whole.add(kind)

    @cached_property
    def yields(self) -> dict[str, Image]:
        """Each estimate of eta, on the pixels of whole rows that reached the service."""
        dose = self.simulator.settings.dose * self._repeats
        images = self._references.images(dose, self._lam[: self.rows])
        images |= {kind: self._images[kind] for kind in _kinds(self._estimator)}
        return {
            name: Image(self._where_received(eta), self.aimed if name in FREE_OF_LAG else self._eta)
            for name, eta in images.items()
        }

    @property
    def totals(self) -> dict[str, Image]:
        """Those that have come, once they hold more than one frame."""
        if self.field is None or self.field.frames < 2:
            return {}
        came = [kind for kind in _TOTALS if kind in self._whole]
        return {kind: Image(self._images[kind], self.field.truth) for kind in came}

    @cached_property
    def beam(self) -> Image:
        return Image(self._where_received(self._images["lam"]), self._lam / self._repeats)

    def _where_received(self, image: np.ndarray) -> np.ndarray:
        kept, rows = np.full(self._eta.shape, np.nan), slice(self.rows)
        np.copyto(kept[rows], image[rows], where=~np.isnan(self._images["rows"][rows]))
        return kept

    def table(self) -> str:
        """The errors, in ASCII for consoles that lack Greek."""
        dose = np.full(self._lam.shape, self.simulator.settings.dose)
        nominal = Image(self._where_received(dose), self.beam.truth)
        labels = {"conventional": "conventional", "oracle": self._references.oracle}
        title = f"RMS error, frame {self.number}"
        if self.rows < self.simulator.height:
            title += f" to row {self.rows - 1}"
        lines = [f"{title:<32}{'eta':>8}{'lam':>8}"]
        for name, image in (self.yields | self.totals).items():
            lam = {"conventional": nominal, "rows": self.beam}.get(name)
            label = labels.get(name, f"{name}.{self._estimator}")
            beam = f"{lam.rmse:8.2f}" if lam and np.isfinite(lam.rmse) else ""
            lines.append(f"  {label:<30}{image.rmse:8.3f}{beam}")
        if self.field is not None:
            lines += self.field.table(self.simulator)
        return "\n".join(lines)


class Scorer:
    """Pairs the simulator's frames with the service's. `watch` and `take` may run on two threads.

    It holds two finished frames and those on their way, which the service's backlog bounds.
    """

    def __init__(self, simulator: Simulator, estimator: str) -> None:
        totals = _totals(estimator)
        self.topics = [f"{kind}.{estimator}" for kind in (*_kinds(estimator), *totals)]
        self.topics += ["shift"] if totals else []
        self.finished: ScoredFrame | None = None
        self.visits_sent = 0
        self._simulator = simulator
        self._estimator = estimator
        self._underway: deque[ScoredFrame] = deque()
        # A frame's shift and total come as late as the end of the next.
        self._recent: deque[ScoredFrame] = deque(maxlen=2)
        self._fields = FieldWatch()

    def watch(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Pass on a scan's blocks, none longer than its sweep, and note their truth."""
        simulator = self._simulator
        row: list[Block] = []
        for block in blocks:
            if block.index == 0:
                frame, expected = ScoredFrame(simulator, block.frame, self._estimator), False
            if not (expected or block.lost):
                self._underway.append(frame)
                expected = True
            row.append(block)
            stop = block.index + len(block.counts)
            if stop % (simulator.width * simulator.settings.line_repeats) == 0:
                frame.add_truth(row)
                row = []
            self.visits_sent += 0 if block.lost else len(block.counts)
            yield block

    def take(self, output: Output) -> None:
        """Note a message on one of the `topics`."""
        number, kind = output.header["frame"], output.topic.partition(".")[0]
        if kind in ("shift", *_TOTALS):
            frames = (*self._recent, *self._underway.copy())
            self._take_later(output, next((f for f in frames if f.number == number), None))
            return
        for frame in self._underway.copy():
            if frame.number == number:
                frame.add_estimate(output)
                break
            frame.unfinished.discard(kind)  # its last rows were lost
        while self._underway and not self._underway[0].unfinished:
            self.finished = self._underway.popleft()
            self._recent.append(self.finished)

    def _take_later(self, output: Output, frame: ScoredFrame | None) -> None:
        if output.topic == "shift":
            if output.header["estimator"] != self._estimator:
                return
            field = self._fields.add(output.header, None if frame is None else frame.aimed)
            if frame is not None:
                frame.field = field
        elif frame is not None:
            frame.add_estimate(output)

    def last(self) -> ScoredFrame | None:
        """Once the scan is over: its last whole frame, or else what there is of its first."""
        frames = [frame for frame in (self.finished, *self._underway) if frame and frame.received]
        return max(frames, key=lambda frame: (frame.rows, frame.number), default=None)


def _kinds(estimator: str) -> tuple[str, ...]:
    """Those of a single frame."""
    return tuple(kind for kind in method_named(estimator).kinds if kind not in _TOTALS)


def _totals(estimator: str) -> tuple[str, ...]:
    """The picture's row of totals needs both."""
    return _TOTALS if set(_TOTALS) <= set(method_named(estimator).kinds) else ()
