"""Staged faults: when each is on, and what it does to the beam, specimen, detector or link."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from instrument_sim.beams import Jumps
from instrument_sim.settings import EVERY_FAULT, FAULTS, Fault, FaultKind

_DECAY_VISITS = 512 * 512
_DECAY_FLOOR = 0.2  # a worn tip still emits, so decay never turns into a drop-out
_FLICKER_LEAVE = 0.01  # it jumps four times as often as the healthy neon beam
GLITCH_SAMPLES = 3


class _Episode(NamedTuple):
    """The part of a block that one fault covers, and the visits since its onset."""

    part: slice
    size: float
    age: np.ndarray


class FaultSchedule:
    """The faults of one scan. `switch` may be called from any thread while the scan runs."""

    def __init__(
        self,
        faults: Iterable[Fault],
        rng: np.random.Generator,
        eta: np.ndarray,
        frame_visits: int,
        analogue: bool = False,
    ) -> None:
        self.kinds: dict[str, FaultKind] = EVERY_FAULT if analogue else FAULTS
        self._faults = tuple(map(self._checked, faults))
        self._lock = threading.Lock()
        self._frame_visits = frame_visits
        self._shape = eta.shape
        self._mean_yield = float(eta.mean())
        self._flicker_rng, self._glitch_rng, self._loss_rng = rng.spawn(3)
        self._flicker: dict[tuple[int, float], Jumps] = {}
        self._first = self._end = 0
        self._episodes: list[tuple[str, _Episode]] = []

    def _checked(self, fault: Fault) -> Fault:
        if fault.name not in self.kinds:
            raise ValueError(f"the fault {fault.name} needs the analogue detector")
        return fault

    @property
    def active(self) -> frozenset[str]:
        """The names of the faults that are on at the next visit."""
        return frozenset(fault.name for fault in self._faults if self._is_on(fault))

    def switch(self, name: str, on: bool = True, *, size: float | None = None) -> None:
        """Turn a fault on or off from the next block. Episodes scheduled for later stay."""
        fault = self._checked(Fault(name, size=size))
        with self._lock:
            if on and size is None and name in self.active:
                return
            kept = [old for old in self._faults if old.name != name or not self._is_on(old)]
            if on:
                kept.append(replace(fault, start=self._end / self._frame_visits))
            self._faults = tuple(kept)

    def _visits(self, fault: Fault) -> tuple[int, float]:
        stop = math.inf if fault.stop is None else round(fault.stop * self._frame_visits)
        return round(fault.start * self._frame_visits), stop

    def _is_on(self, fault: Fault) -> bool:
        start, stop = self._visits(fault)
        return start <= self._end < stop

    def _size(self, fault: Fault) -> float:
        size = self.kinds[fault.name].size if fault.size is None else fault.size
        return math.ceil(self._mean_yield) + 1 if size is None else size

    def advance(self, visits: int) -> None:
        """Move on to the next block, to which the methods below then apply."""
        with self._lock:
            self._first, self._end = self._end, self._end + visits
            faults = sorted(self._faults, key=lambda fault: fault.start)
        self._episodes = []
        for fault in faults:
            start, stop = self._visits(fault)
            low, high = max(start, self._first), int(min(stop, self._end))
            if low < high:
                part = slice(low - self._first, high - self._first)
                episode = _Episode(part, self._size(fault), np.arange(low - start, high - start))
                self._episodes.append((fault.name, episode))

    def _on(self, name: str) -> Iterator[_Episode]:
        return (episode for kind, episode in self._episodes if kind == name)

    def disturb_beam(self, current: np.ndarray) -> None:
        for part, size, age in self._on("tip-decay"):
            current[part] *= np.maximum((1 - size) ** (age / _DECAY_VISITS), _DECAY_FLOOR)
        for part, size, _ in self._on("drop-out"):
            current[part] *= 1 - size
        for part, size, _ in self._on("current-step"):
            current[part] *= size
        running = {}
        for part, size, age in self._on("flicker"):
            key = (self._first + part.start - int(age[0]), size)
            running[key] = self._flicker.get(key) or Jumps(
                self._flicker_rng.spawn(1)[0], (1 - size, 1 + size), (_FLICKER_LEAVE,) * 2
            )
            current[part] *= running[key](age)
        self._flicker = running

    def disturb_specimen(self, eta: np.ndarray, places: np.ndarray) -> None:
        """`places` is (2, visits): the rows and columns of the specimen's image."""
        height, width = self._shape
        for part, size, _ in self._on("hole"):
            row, column = places[:, part]
            distance = np.hypot(row - (height - 1) / 2, column - (width - 1) / 2)
            eta[part][distance < size * min(height, width)] = 0

    def dark_rate(self) -> np.ndarray:
        """Dark counts per visit, as a multiple of the dose."""
        rate = np.zeros(self._end - self._first)
        for part, size, _ in self._on("dark-counts"):
            rate[part] += size * self._mean_yield
        return rate

    def disturb_detector(self, counts: np.ndarray) -> None:
        full_scale, n = np.iinfo(counts.dtype).max, counts.shape[1]
        for part, size, _ in self._on("saturation"):
            np.minimum(counts[part], min(round(size), full_scale), out=counts[part])
        for visit, first in self._glitches(n):
            counts[visit, first : first + GLITCH_SAMPLES] = full_scale

    def disturb_analogue(self, visits: np.ndarray, n: int) -> None:
        """`visits` is an array of `analogue.chain.VISIT`."""
        for part, size, _ in self._on("gain-step"):
            visits["gain"][part] *= size
        for part, size, _ in self._on("baseline-step"):
            visits["offset"][part] += size
        for part, size, _ in self._on("noise"):
            visits["noise"][part] *= size
        for part, size, _ in self._on("wide-pulses"):
            visits["width"][part] *= size
        for part, size, _ in self._on("pick-up"):
            visits["pickup"][part] += size
        for part, size, _ in self._on("saturation"):
            visits["clip"][part] = np.minimum(visits["clip"][part], size)
        for visit, first in self._glitches(n):
            visits["glitch"][visit] = first

    def _glitches(self, n: int) -> Iterator[tuple[int, int]]:
        """The visit and the first sample of each glitch."""
        for part, size, age in self._on("glitch"):
            chance, place = self._glitch_rng.random((len(age), 2)).T
            for visit in np.flatnonzero(chance < size):
                yield part.start + visit, int(place[visit] * max(n - GLITCH_SAMPLES + 1, 1))

    def loses_block(self) -> bool:
        return any(self._loss_rng.random() < episode.size for episode in self._on("lost-blocks"))
