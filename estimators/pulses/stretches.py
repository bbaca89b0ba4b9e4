"""Gathering blocks of a waveform into stretches that do not depend on how it was cut.

A stretch is a sweep's consecutive samples. It also ends at a gap or a pause, and at fixed places in
a sweep that is very long.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from estimators.compiled.jit import Array
    from estimators.counts.repeats import RepeatWatch
    from estimators.geometry import Geometry

_LONGEST = 2**20  # samples
# Parts are joined once there are this many, to bound their overhead.
_MOST_PARTS = 256


@dataclass(slots=True)
class Stretch:
    """`visits` visits from `index` on. `pause` and `missed` precede it; `arrival` is its end's."""

    frame: int
    index: int
    pause: float
    missed: int
    arrival: float = 0.0
    visits: int = 0
    parts: list[Array] = field(default_factory=list)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.parts)

    def follows(self, other: Stretch) -> bool:
        """Whether nothing but flyback comes between the other's last visit and this one's first."""
        is_next = (self.frame, self.index) == (other.frame, other.index + other.visits)
        return is_next and not (self.pause or self.missed)

    def samples(self) -> Array:
        """Return a fresh copy in single precision."""
        return np.concatenate(self.parts, dtype=np.float32)

    def raw(self) -> Array:
        """The same, but as they came if that saves a copy."""
        return self.parts[0] if len(self.parts) == 1 else self.samples()


class Gatherer:
    """Blocks are kept, not copied, so they must not change afterwards.

    Each finished stretch is shown to `repeats`.
    """

    def __init__(self, geometry: Geometry, repeats: RepeatWatch | None = None) -> None:
        self._width, self._repeats = geometry.width, repeats
        self._most = max(_LONGEST // geometry.n, 1)
        self._open: Stretch | None = None

    def add(
        self, samples: Array, frame: int, index: int, pause: float, missed: int, arrival: float
    ) -> list[Stretch]:
        """Take (visits, n) samples, and return the stretches that they finish."""
        finished, own = [], self._open
        if own and not Stretch(frame, index, pause, missed).follows(own):
            finished += self.flush()
        while len(samples):
            own = self._open = self._open or Stretch(frame, index, pause, missed)
            along = index % self._width
            room = min(self._width - along, self._most - along % self._most)
            part, samples = samples[:room], samples[room:]
            own.parts.append(part.reshape(-1))
            own.visits, own.arrival = own.visits + len(part), arrival
            index, pause, missed = index + len(part), 0.0, 0
            if len(part) == room:
                finished += self.flush()
            elif len(own.parts) % _MOST_PARTS == 0:
                own.parts[-_MOST_PARTS:] = [np.concatenate(own.parts[-_MOST_PARTS:])]
        return finished

    def flush(self) -> list[Stretch]:
        own, self._open = self._open, None
        if own and self._repeats:
            samples = own.parts[0] if len(own.parts) == 1 else np.concatenate(own.parts)
            self._repeats.add(samples.reshape(own.visits, -1), own.frame, own.index)
        return [own] if own else []
