"""Which of a result's figures its verdicts leave standing."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence

from estimators.health.verdicts import UNTRUSTED, Runs, Verdict, joined
from estimators.registry import method_named

# Where this share of the visits are no counts, the rest is too little to be worth an estimate.
_VOID = 0.9
_EVERY_FRAME: Runs = ((0, 2**64),)


class Support:
    """Tells for any frame whether the yield and the beam are measurements, despite the verdicts.

    `known_beam` says that the method was given each pixel's dose.
    A fault in the order of the counts (`disordered`) spoils every frame. A `void` result has no
    figure at all.
    """

    def __init__(
        self,
        verdicts: Sequence[Verdict],
        method: str | None,
        visits: int,
        *,
        known_beam: bool,
        disordered: bool,
    ) -> None:
        self.verdicts = verdicts
        finds_dose = method is not None and method_named(method).finds_dose
        assumes_dose = not finds_dose and not known_beam
        # The mean dose is taken over a long window, so its verdict does not say when it began.
        wrong_dose = assumes_dose and any(each.state == "off_nominal" for each in verdicts)

        def frames_of(*states: str) -> Runs:
            if wrong_dose or disordered:
                return _EVERY_FRAME
            against = [each.frames for each in verdicts if each.state in states]
            return joined(
                run for runs in against for run in (_EVERY_FRAME if runs is None else runs)
            )

        self._against = {"lam": frames_of(*UNTRUSTED, "low_yield"), "eta": frames_of(*UNTRUSTED)}
        if finds_dose:
            self._against["eta"] = self._against["lam"]
        self.void = any(
            each.state == "not_counts" and (each.visits or 0) >= _VOID * visits for each in verdicts
        )

    def holds(self, name: str, frame: int, last: int | None = None) -> bool:
        """Whether `eta` or `lam` is a measurement in this frame, and in all up to the `last`."""
        runs = self._against[name]
        begun = bisect_right(runs, frame if last is None else last, key=lambda run: run[0])
        return not begun or runs[begun - 1][1] < frame
