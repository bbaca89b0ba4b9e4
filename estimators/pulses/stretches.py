"""Gathering blocks of a waveform into stretches that do not depend on how it was cut.

A stretch is a sweep's consecutive samples. It also ends at a gap or a pause, and at fixed places in
a sweep that is very long. To save time, whole sweeps that came in one block can stay together.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from estimators.compiled.jit import Array
    from estimators.geometry import Geometry

_LONGEST = 2**20  # samples
# Parts are joined once there are this many, to bound their overhead.
_MOST_PARTS = 256


@dataclass(slots=True)
class Stretch:
    """`visits` visits from `index` on, which make up so many equal `sweeps`.

    `pause` and `missed` precede it, and `arrival` is its end's.
    """

    frame: int
    index: int
    pause: float
    missed: int
    arrival: float = 0.0
    visits: int = 0
    parts: list[Array] = field(default_factory=list)
    sweeps: int = 1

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
        """Return a finished stretch's samples as they came, a row for each sweep."""
        (samples,) = self.parts
        return samples.reshape(self.sweeps, -1)

    def singly(self) -> list[Stretch]:
        """Return a finished stretch's sweeps, each as one of its own."""
        visits = self.visits // self.sweeps
        found = [
            Stretch(self.frame, self.index + k * visits, 0.0, 0, self.arrival, visits, [samples])
            for k, samples in enumerate(self.raw())
        ]
        found[0].pause, found[0].missed = self.pause, self.missed
        return found


class Gatherer:
    """Blocks are kept, not copied, so they must not change afterwards.

    Each stretch has one sweep, unless they may stay `together`.
    """

    def __init__(self, geometry: Geometry, *, together: bool = False) -> None:
        self._width = geometry.width
        self._most = max(_LONGEST // geometry.n, 1)
        self._most_sweeps = self._most // self._width if together else 1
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
            if room == self._width <= len(samples):
                own.sweeps = min(len(samples) // room, self._most_sweeps)
                room *= own.sweeps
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
        if own is None:
            return []
        if len(own.parts) > 1:
            own.parts = [np.concatenate(own.parts)]
        return [own]
