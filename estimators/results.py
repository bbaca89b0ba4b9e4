"""What the estimators hand back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from estimators.band import Band
    from estimators.compiled.jit import Array
    from estimators.health.verdicts import Verdict


class Scatter(str):
    """The caveat on a beam that varies too fast, with the number of `visits` that it concerns."""

    visits = 0


@dataclass(frozen=True)
class Shift:
    """Where the specimen is in one frame, in pixels from the first frame of its field.

    `dy` and `dx` hold at the middle row, and are positive down and to the right. They are 0 until
    a motion is significant. An sd of None means that the image cannot tell, and the shift is only
    assumed. The changes are from the first row to the last. `lag` is how far the beam trails its
    command in a serpentine scan.

    `field` rises at each jump to another field, where the total begins afresh with a `new_field`
    frame. A frame within which the field changed is not `pooled`.
    """

    frame: int
    dy: float = 0.0
    dx: float = 0.0
    dy_sd: float | None = 0.0
    dx_sd: float | None = 0.0
    dy_change: float = 0.0
    dx_change: float = 0.0
    lag: float | None = None
    lag_sd: float | None = None
    field: int = 0
    new_field: bool = False
    pooled: bool = True


@dataclass(frozen=True)
class Rows:
    """Consecutive finished rows of one frame.

    `arrays` maps names to float32 arrays of shape (rows, width) in image orientation, NaN where
    a pixel was missed. Rows of kind "rows" also carry the `band` of visits they were made from.
    A frame's first rows of kind "total" carry its `shift`, unless frames are not aligned.
    """

    kind: Literal["rows", "denoised", "total", "total_denoised"]
    frame: int
    row: int
    arrays: dict[str, Array]
    band: Band | None = None
    shift: Shift | None = None

    @property
    def rows(self) -> int:
        return len(self.arrays["eta"])

    @property
    def images(self) -> dict[str, Array]:
        """`arrays` under the names that files and results use, such as "total" and "total_dose"."""
        if self.kind == "rows":
            return self.arrays
        return {
            self.kind if name == "eta" else f"{self.kind}_{name}": values
            for name, values in self.arrays.items()
        }


class Assembly(dict[str, "Array"]):
    """Whole float32 images of `shape` by name, put together from rows. The rest of each is NaN."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__()
        self._shape = shape

    def add(self, row: int, arrays: Mapping[str, Array], frame: int = 0) -> None:
        """Copy in the rows from `row` on. `frame` matters if `shape` has an axis of frames."""
        for name, values in arrays.items():
            if name not in self:
                self[name] = np.full(self._shape, np.nan, np.float32)
            image = self[name][frame] if len(self._shape) == 3 else self[name]
            image[row : row + len(values)] = values


class BeamReading(NamedTuple):
    """The beam at the latest visit, in particles per nominal dwell."""

    lam: float
    lam_sd: float


@dataclass(frozen=True)
class BeamModel:
    """How the beam behaves: learned by `auto`, assumed by the other estimators.

    Doses are particles per nominal dwell and times are nominal dwells. `levels`, `occupancy` and
    `leave_rates` (the chance per dwell of leaving each level) are empty unless the beam jumps.
    """

    mean: float
    variation: float
    correlation_time: float
    levels: tuple[float, ...] = ()
    occupancy: tuple[float, ...] = ()
    leave_rates: tuple[float, ...] = ()
    learned: bool = False


@dataclass(frozen=True)
class Estimate:
    """The result of `estimate`. Images have the shape of the counts without their last axis.

    `lam` is None for methods that do not estimate the beam. `extras` holds any further images
    by name, and `info` plain figures such as the weights used, `mean_dose` or `converged`.
    `verdicts` are what speaks against the result.
    """

    eta: Array
    lam: Array | None = None
    extras: dict[str, Array] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)
    verdicts: tuple[Verdict, ...] = ()
