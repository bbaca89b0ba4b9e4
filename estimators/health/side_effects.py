"""Which of an estimator's caveats are only side effects of a fault that has its own verdict."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from estimators.emission import Remark
from estimators.health.thresholds import SEGMENT_VISITS
from estimators.health.verdicts import UNTRUSTED, Verdict
from estimators.live.auto.withheld import Withheld
from estimators.results import Scatter

# These make the visits scatter as a beam would that is too fast to follow.
_SCATTERING = {*UNTRUSTED, "low_yield", "no_beam_figure", "pick_up", "baseline_shifted"}


def scattered_visits(visits: Mapping[str, int]) -> int:
    """How many visits may scatter because of faults, given the `visits` in each state."""
    spoilt = sum(visits[state] for state in visits.keys() & _SCATTERING)
    # A fault scatters the visits of the segments beside its own too.
    return 2 * spoilt + SEGMENT_VISITS * bool(spoilt)


class SideEffects(NamedTuple):
    """What a scan's faults account for.

    They make so many visits `scattered`. The state `hides_beam`, if there is one, is why rows have
    no beam figure: the tracker's own reasons for giving up are then wrong.
    """

    scattered: int
    hides_beam: str | None

    def include(self, caveat: str, verdicts: Sequence[Verdict]) -> bool:
        """Whether the caveat would add nothing to these verdicts, or would mislead."""
        if isinstance(caveat, Scatter):
            return caveat.visits <= self.scattered
        if isinstance(caveat, Withheld):
            return self.hides_beam is not None
        if isinstance(caveat, Remark):
            # Faulty samples can look like any emission, or like a change of the image.
            faults, frames = (each for each in verdicts if each.state in UNTRUSTED), caveat.frames
            return any(not frames or any(map(fault.concerns, frames)) for fault in faults)
        return False
