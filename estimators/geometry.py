"""The shape of a scan."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from estimators.compiled.jit import Array

# A row is held in memory until its last sweep. This is 256 repeats of a 4,096-pixel line.
MAX_ROW_VISITS = 2**20


@dataclass(frozen=True)
class Geometry:
    """Frame size, sub-acquisitions per visit and scan pattern; `flyback` is in nominal dwells."""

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


def sweeps_and_columns(geometry: Geometry, index: Array) -> tuple[Array, Array]:
    """Return the sweep and the image column of each visit."""
    sweep = index // geometry.width  # This vectorises, and divmod does not.
    along = index - sweep * geometry.width
    if geometry.serpentine:
        along = np.where(sweep & 1, geometry.width - 1 - along, along)
    return sweep, along
