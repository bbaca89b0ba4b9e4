"""The `shift` and `emission` parts of the report."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

from estimators.emission import Emission

if TYPE_CHECKING:
    from estimators import Shift
    from streamer.pipeline.scan import Scan


class ShiftWatch:
    """The latest frame's shift, from the first estimator that gives any."""

    def __init__(self) -> None:
        self._new_fields = 0
        self.begin(None)

    def begin(self, pixel_size_m: float | None) -> None:
        self._pixel_size_m = pixel_size_m
        self._estimator: str | None = None
        self._shift: Shift | None = None

    def add(self, estimator: str, shift: Shift) -> None:
        self._estimator = self._estimator or estimator
        if estimator == self._estimator:
            self._shift = shift
            self._new_fields += shift.new_field

    def section(self) -> dict[str, Any]:
        """An axis along which the shift is only assumed is left out."""
        shift, scale = self._shift, self._pixel_size_m
        axes = {"y": (shift.dy, shift.dy_sd), "x": (shift.dx, shift.dx_sd)} if shift else {}
        known = {axis: (value, sd) for axis, (value, sd) in axes.items() if sd is not None}
        return {
            "frame": shift and shift.frame,
            "pixels": {axis: value for axis, (value, _) in known.items()},
            "pixels_sd": {axis: sd for axis, (_, sd) in known.items()},
            "metres": {axis: value * scale for axis, (value, _) in known.items() if scale},
            "lag": shift and shift.lag,
            "lag_sd": shift and shift.lag_sd,
            "new_fields": self._new_fields,
        }


def emission_of(scan: Scan) -> Emission | None:
    return next(filter(None, (each.emission for each in scan.estimators.values())), None)


def emission_section(emission: Emission | None) -> dict[str, Any]:
    if emission is None:
        return dict.fromkeys(field.name for field in dataclasses.fields(Emission))
    return dataclasses.asdict(emission)
