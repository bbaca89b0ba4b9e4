"""What `auto` needs to know about a kind of detector."""

from __future__ import annotations

import abc
from typing import NamedTuple

from estimators.band import Band, Visits
from estimators.beam.autoregressive import ArBeam
from estimators.compiled.jit import Array
from estimators.image.integration import Pooling


class Measured(NamedTuple):
    """A band's yield for each pixel, its beam for each visit, and the `dose` to be pooled."""

    eta: Array
    eta_sd: Array
    lam: Array
    lam_sd: Array
    dose: Array


class DetectorModel(abc.ABC):
    """One scan's detector, as far as tracking the beam and fitting the yield depend on it."""

    pooling: Pooling
    # The relative error of the beam that no averaging removes, as of the latest row.
    doubt = 0.0
    # Why the latest row has no beam figure, if it has none.
    no_beam: str | None = None

    @property
    def caveats(self) -> list[str]:
        return []

    @abc.abstractmethod
    def track(self, visits: Visits, beam: ArBeam, state: Array, notes: Array) -> None:
        """Run the tracker's steps over the visits, and fill their `notes`."""

    @abc.abstractmethod
    def measure(self, band: Band, lam: Array, lam_sd: Array) -> Measured:
        """Fit the yields, given the smoothed beam at each visit."""
