"""Which of a result's figures its verdicts leave standing."""

from __future__ import annotations

from collections.abc import Sequence

from estimators.health.verdicts import UNTRUSTED, Verdict

# These find the beam's level for themselves. The others lean on the nominal dose.
_FREE_OF_THE_DOSE = ("auto", "dt-joint", "noncausal", "noncausal-tv")
# Where this share of the visits are no counts, the rest is too little to be worth an estimate.
_VOID = 0.9


class Support:
    """`known_beam` says that the method was given each pixel's dose.

    A fault in the order of the counts (`disordered`) spoils every frame. A `void` result has no
    figure at all.
    """

    def __init__(
        self,
        verdicts: Sequence[Verdict],
        method: str,
        visits: int,
        *,
        known_beam: bool,
        disordered: bool,
    ) -> None:
        self.verdicts, self._disordered = verdicts, disordered
        assumes_dose = method not in _FREE_OF_THE_DOSE and not known_beam
        # The mean dose is taken over a long window, so its verdict does not say when it began.
        self._wrong_dose = assumes_dose and any(each.state == "off_nominal" for each in verdicts)
        self._against = [
            each
            for each in verdicts
            if each.state in UNTRUSTED
            or (each.state == "low_yield" and method in _FREE_OF_THE_DOSE)
        ]
        self._against_beam = [each for each in verdicts if each.state == "low_yield"]
        self.void = any(
            each.state == "not_counts" and (each.visits or 0) >= _VOID * visits for each in verdicts
        )

    def holds(self, name: str, frame: int) -> bool:
        """Whether `eta` or `lam` is a measurement in this frame."""
        against = self._against + self._against_beam * (name == "lam")
        everywhere = self._wrong_dose or self._disordered
        return not (everywhere or any(each.concerns(frame) for each in against))
