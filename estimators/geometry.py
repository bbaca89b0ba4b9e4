"""The shape of a scan."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from estimators.compiled.jit import Array

# A row is held in memory until its last sweep. This is 256 repeats of a 4,096-pixel line.
MAX_ROW_VISITS = 2**20
# In dwells. Longer pauses are cut to this: no beam remembers so long, and their sums stay exact.
LONGEST_PAUSE = 1e12


@dataclass(frozen=True)
class Geometry:
    """The size and pattern of a scan.

    Each row is swept `line_repeats` times, and a sweep makes one visit of `n` samples to each of
    its pixels. `flyback` is the time between sweeps, in nominal dwells.
    """

    width: int
    height: int
    n: int
    serpentine: bool = False
    line_repeats: int = 1
    flyback: float = 0.0

    def __post_init__(self) -> None:
        for name, least in (("width", 1), ("height", 1), ("n", 2), ("line_repeats", 1)):
            if getattr(self, name) < least:
                raise ValueError(f"{name} must be at least {least}, not {getattr(self, name)}")
        if self.serpentine not in (True, False):
            raise ValueError(f"serpentine must be True or False, not {self.serpentine!r}")
        if not 0 <= self.flyback < math.inf:
            raise ValueError(f"flyback must be finite and not negative, not {self.flyback}")
        if self.row_visits > MAX_ROW_VISITS:
            raise ValueError(
                f"width x line_repeats is {self.row_visits:,}, above the limit of "
                f"{MAX_ROW_VISITS:,}: take more frames and fewer repeats"
            )

    @property
    def row_visits(self) -> int:
        return self.width * self.line_repeats

    @property
    def visits(self) -> int:
        """Visits per frame."""
        return self.row_visits * self.height

    def runs_backwards(self, sweep: Any) -> Any:
        """Whether each of these sweeps, numbered within their frame, runs from right to left."""
        return (sweep & 1 == 1) & bool(self.serpentine)

    def sweeps_and_columns(self, index: Any) -> tuple[Any, Any]:
        """The sweep and the image column of a visit, or of an array of them."""
        sweep = index // self.width  # This vectorises, and divmod does not.
        along = index - sweep * self.width
        if self.serpentine:
            along = along + self.runs_backwards(sweep) * (self.width - 1 - 2 * along)
        return sweep, along

    def in_scan_order(self, first_row: int, rows: Array) -> Array:
        """The pixels of consecutive image rows, flat, in the order of each row's first sweep."""
        if self.serpentine:
            backwards = self.runs_backwards((first_row + np.arange(len(rows))) * self.line_repeats)
            rows = np.where(backwards[:, None], rows[:, ::-1], rows)
        return rows.ravel()
