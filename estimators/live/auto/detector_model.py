"""What `auto` needs to know about a kind of detector."""

from __future__ import annotations

import abc
from typing import NamedTuple

from estimators.band import Band, Visits
from estimators.beam.autoregressive import RelativeBeam
from estimators.compiled.jit import Array
from estimators.counts.excess import ExcessLearner
from estimators.emission import Correction, Emission
from estimators.image.pooling import Pooling
from estimators.results import BeamModel


class BandEstimate(NamedTuple):
    """A band's yield for each pixel, its beam for each visit, and the `dose` to be pooled.

    Only `dose` is in the tracker's own unit.
    """

    eta: Array
    eta_sd: Array
    lam: Array
    lam_sd: Array
    dose: Array


class DetectorModel(abc.ABC):
    """One scan's detector, as far as tracking the beam and fitting the yield depend on it."""

    pooling: Pooling
    # The relative error of the beam that no averaging removes, as of the latest row.
    relative_sd = 0.0
    # Why the latest row has no beam figure, if it has none.
    no_beam: str | None = None
    # It changes only in `learn`.
    correction = Correction()
    # What learns the excess from counts. The judge reads it too.
    excess_learner: ExcessLearner | None = None

    @property
    def emission(self) -> Emission:
        return Emission()

    @property
    def caveats(self) -> list[str]:
        return []

    def learn(self, beam: BeamModel) -> None:  # noqa: B027
        """Revise `correction` from the visits so far. `beam` is in the tracker's own unit."""

    @abc.abstractmethod
    def track(self, visits: Visits, beam: RelativeBeam, state: Array, records: Array) -> None:
        """Run the tracker's steps over the visits, and fill their `records` (see `tracker`)."""

    @abc.abstractmethod
    def measure(self, band: Band, lam: Array, lam_sd: Array) -> BandEstimate:
        """Fit the yields, given the smoothed beam at each visit."""
