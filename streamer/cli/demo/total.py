"""What the demo follows across frames: the total's truth, and the shifts beside the true ones."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from instrument_sim import Simulator

_MOST_SHIFTS = 256  # that the picture shows


class Field(NamedTuple):
    """The frames in one total, as far as some frame. `truth` is the first of them without lag.

    `shifts` holds the headers of their latest messages on that topic.
    """

    first: int
    frames: int
    truth: np.ndarray
    shifts: tuple[Mapping[str, Any], ...]

    def measured(self) -> np.ndarray:
        """(dy, dx) of each of `shifts`."""
        return np.array([(shift["dy"], shift["dx"]) for shift in self.shifts])

    def true(self, simulator: Simulator) -> np.ndarray:
        numbers = [shift["frame"] for shift in self.shifts]
        true = simulator.shifts(numbers[-1] + 1)
        return true[numbers] - true[self.first]

    def table(self, simulator: Simulator) -> list[str]:
        """The last shift and the lag, if any was staged or found."""
        pairs = zip(self.measured()[-1], self.true(simulator)[-1], strict=True)
        rows = dict(zip(("shift down", "shift to the right"), pairs, strict=True))
        if (lag := self.shifts[-1]["lag"]) is not None:
            rows["lag"] = lag, simulator.settings.lag
        lines = [f"  {k:<30}{a:8.2f}{b:8.2f}" for k, (a, b) in rows.items() if a or b]
        title = f"Pixels, since frame {self.first}"
        return lines and [f"{title:<32}{'found':>8}{'true':>8}", *lines]


class FieldWatch:
    """Follows the service's own account of where each total begins."""

    def __init__(self) -> None:
        self._shifts: deque[Mapping[str, Any]] = deque(maxlen=_MOST_SHIFTS)
        self._field: Field | None = None
        self._number = -1

    def add(self, shift: Mapping[str, Any], truth: np.ndarray | None) -> Field | None:
        """Note a frame's shift. There is no field if its first frame's `truth` was not at hand."""
        if shift["field"] != self._number:
            self._number = shift["field"]
            self._shifts.clear()
            self._field = None if truth is None else Field(shift["frame"], 0, truth, ())
        if self._field is None or not shift["pooled"]:
            return None
        self._shifts.append(shift)
        frames = self._field.frames + 1
        self._field = self._field._replace(frames=frames, shifts=tuple(self._shifts))
        return self._field
