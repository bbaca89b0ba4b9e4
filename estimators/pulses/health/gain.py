"""Whether the gain is off, by whichever of its figures says so most surely."""

from __future__ import annotations

import math
from typing import NamedTuple

from estimators.pulses.health.limits import LOOK_VISITS, level
from estimators.pulses.health.look import ContrastGain, Look
from estimators.pulses.health.spectrum import UNKNOWN, Figure

# So many sound looks make up the scan's own figure, which is free of the calibration's error.
_EARLY_LOOKS = 8
WIDE_ALIKE = "; dark pulses, or emission wider than Poisson's, read the same"


class GainFault(NamedTuple):
    level: float
    reason: str


class GainJudge:
    """Judges one scan's looks in turn. `source` ends a clause about the detector's figures."""

    def __init__(self, limit: float, source: str) -> None:
        self._limit, self._source = limit, source
        self._early: list[Figure] = []

    def judge(self, look: Look, *, countable: bool) -> GainFault:
        """Unless the pulses are `countable`, only the specimen's contrast shows the gain."""
        contrast = look.contrast
        found = self._by_contrast(contrast, Figure(1.0, contrast.allowance), f"what {self._source}")
        if self._early and found.level < 1:
            since = self._by_contrast(contrast, self._usual(), "its level early in the scan")
            found = max(found, since)
        is_sound = found.level < 1 and look.visits == LOOK_VISITS
        if is_sound and len(self._early) < _EARLY_LOOKS and self._is_usual(contrast.gain):
            self._early.append(contrast.gain)
        if found.level >= 1 or not countable:
            return found
        found = max(found, self._by_pulses(look))
        return found if found.level >= 1 else max(found, self._by_dark_pulses(look.dark))

    def _by_dark_pulses(self, dark: Figure) -> GainFault:
        """At a low current they may raise the gain's figure too little to be seen by it."""
        off = level(max(dark.value, 0.0), self._limit, dark.sd)
        reason = f"at least {dark.value:.0%} of the pulses are dark pulses, of one electron each"
        return GainFault(off if off >= 1 else 0.0, reason)

    def _by_pulses(self, look: Look) -> GainFault:
        """Pairs of pulses give the truer figure, but the scores often show a fault sooner."""
        scored, paired = look.scored_gain, UNKNOWN if look.gain_is_bound else look.gain
        by_scores, by_pairs = (level(x.value - 1, self._limit, x.sd) for x in (scored, paired))
        off = max(by_scores, by_pairs)
        gain, how = (paired, "about") if 2 * by_pairs > off else (scored, "at least")
        alike = WIDE_ALIKE * (gain.value > 1)
        change = f"{how} {_side(gain.value)}"
        return GainFault(off, f"the gain reads {change} what {self._source}{alike}")

    def _is_usual(self, gain: Figure) -> bool:
        """The onset of a fault must not draw the scan's own figure after it."""
        if not self._early:
            return math.isfinite(gain.sd)
        usual = self._usual()
        return abs(gain.value - usual.value) < 2 * math.hypot(gain.sd, usual.sd)

    def _usual(self) -> Figure:
        weights = [each.sd**-2 for each in self._early]
        total = sum(weight * each.value for weight, each in zip(weights, self._early, strict=True))
        return Figure(total / sum(weights), sum(weights) ** -0.5)

    def _by_contrast(self, contrast: ContrastGain, usual: Figure, name: str) -> GainFault:
        found = GainFault(0.0, "")
        for gain in (contrast.gain, contrast.bound):
            ratio = gain.value / usual.value
            off = level(ratio - 1, self._limit, math.hypot(gain.sd, usual.sd))
            if off > found.level and (gain is contrast.gain or ratio < 1):
                alike = "; dark pulses read the same" * (ratio < 1)
                found = GainFault(off, f"the gain reads about {_side(ratio)} {name}{alike}")
        return found


def _side(ratio: float) -> str:
    return f"{abs(ratio - 1):.0%} {'above' if ratio > 1 else 'below'}"
