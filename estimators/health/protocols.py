"""What a judge needs to know of a scan and of its visits, whoever supplies them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from estimators.geometry import Geometry
    from estimators.options import Options
    from estimators.pulses.reducer import Reducer


class Scan(Protocol):
    @property
    def geometry(self) -> Geometry: ...
    @property
    def options(self) -> Options: ...
    @property
    def estimators(self) -> dict[str, Any]: ...
    @property
    def reducer(self) -> Reducer | None: ...


class Batch(Protocol):
    @property
    def histograms(self) -> Any: ...
    @property
    def dwell_scale(self) -> float: ...
