"""A Schmitt trigger: where a noisy signal passes from one end of its swing to the other."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

LOW, HIGH = 0.25, 0.75  # of the swing


class Transitions(NamedTuple):
    """Each passage: its direction, and where it `left` one end and `entered` the other."""

    up: NDArray[np.bool_]
    left: NDArray[np.int64]
    entered: NDArray[np.int64]

    def of(self, up: bool) -> Transitions:
        return Transitions(*(each[self.up == up] for each in self))


def debounced(times: NDArray[Any]) -> NDArray[Any]:
    """Without the edges that closely follow another, as a reflection in a cable does."""
    if len(times) < 3:
        return times
    intervals = np.diff(times)
    return times[np.append(True, intervals > np.quantile(intervals, 0.75) / 20)]


class SchmittTrigger:
    """Takes a signal scaled to swing from 0 to 1, in pieces of any size."""

    def __init__(self, high: float = HIGH) -> None:
        self.state = 0  # 1 or -1 for the end last visited
        self._high = high
        self._zone = self._changed = self._count = 0

    def feed(self, values: NDArray[Any]) -> Transitions:
        zones = (values > self._high).view(np.int8) - (values < LOW).view(np.int8)
        changes = np.flatnonzero(np.diff(zones, prepend=np.int8(self._zone)) != 0)
        new = zones[changes]
        old = np.append(self._zone, new[:-1])[: len(new)]
        at = changes + self._count
        left = np.where(old == 0, np.append(self._changed, at[:-1])[: len(at)], at)
        ends = new[new != 0]
        passed = ends == -np.append(self.state, ends[:-1])[: len(ends)]
        self._count += len(values)
        if len(at):
            self._zone, self._changed = int(new[-1]), int(at[-1])
        if len(ends):
            self.state = int(ends[-1])
        return Transitions(ends[passed] > 0, left[new != 0][passed], at[new != 0][passed])
