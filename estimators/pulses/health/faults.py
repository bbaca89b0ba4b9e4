"""Which of a detector's figures are out of bounds, what that does to results, and the cure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from estimators.pulses.health.gain import WIDE_ALIKE, GainJudge
from estimators.pulses.health.limits import LOOK_VISITS, Limits, level
from estimators.pulses.health.look import SUNK, THICKEST, Look
from estimators.pulses.health.pairs import APART
from estimators.pulses.health.spectrum import Figure

STATES = (
    *("saturated", "detector_mismatch", "noise_changed"),
    *("pile_up", "pick_up", "baseline_shifted"),
)
# Pulses go the wrong way below this skewness. At 15 pA of helium the right way gives 0.3.
_SKEWNESS = 0.1
# Noise or a baseline that is off by this factor, or this many electrons, is in other units.
_OTHER_UNITS, _FAR_BASELINE = 8.0, 50.0
# A finding of this many times its limit needs no second look.
_PLAIN = 3.0
# A finding of this share of its limit bears out the next.
_HINT = 0.5
# A burst is a small share of a long visit, so visits with one count too, against so many limits.
_SPOILED = 3.0

_RECALIBRATE = "run `beamtrack calibrate` at the present settings"
_COUPLING = "couple the amplifier directly, or give `beamtrack calibrate` its --coupling-time"
_WRONG = "Beam and yield are wrong there"


class Finding(NamedTuple):
    """A figure at `level` times its limit, with the `reason` as a clause and the `cure` in full."""

    state: str
    level: float
    reason: str
    cure: str


def _is_confirmed(now: float, before: float) -> bool:
    """One look in some hundreds passes a limit by chance, so the mean of two must pass it."""
    return not 1 <= now < _PLAIN or (before >= _HINT and now + before >= 2)


class DetectorJudge:
    """Judges one scan's looks in turn. `learned` is whether the detector came from that scan."""

    def __init__(self, limits: Limits, polarity: int, *, learned: bool) -> None:
        self._limits, self._polarity = limits, polarity
        self._source = "was learned at the start" if learned else "the detector file says"
        self._gain = GainJudge(limits.gain, self._source)
        self._least_spoiled = 1.0
        self._before: dict[str, float] | None = None
        # Whether the latest look found anything that biases the beam, confirmed or not.
        self.suspect = False

    def judge(self, look: Look, *, last: bool = False) -> dict[str, Finding]:
        """Return by state the findings that no worse fault explains. Some are below their limit.

        A cause that covers only a little of a look shows in its side effects alone. So these count
        only if the look before had them too, or if there is none before or after to ask.
        """
        causes, was_suspect = self._causes(look), self.suspect
        self.suspect = any(cause.level >= 1 for cause in causes)
        before, effects = self._before, [] if self.suspect else list(self._effects(look))
        raised = [effect for effect in effects if effect.level >= 1]
        self.suspect |= any(effect.state == "detector_mismatch" for effect in raised)
        self._before = {e.state: e.level for e in sorted(effects, key=lambda e: e.level)}
        if look.may_be_wide and not last:
            effects = [effect for effect in effects if WIDE_ALIKE not in effect.reason]
        if before is not None and not last:
            effects = [e for e in effects if _is_confirmed(e.level, before.get(e.state, 0.0))]
            # Wider pulses in a part of a look lose the tracker, which then reads any rate.
            wider = was_suspect or look.width.value - 1 > self._limits.width
            if wider and look.particles_per_pulse > THICKEST and before.get("pile_up", 0.0) < 1:
                self.suspect |= any(effect.state == "pile_up" for effect in raised)
                effects = [effect for effect in effects if effect.state != "pile_up"]
        found = sorted([*causes, *effects], key=lambda finding: finding.level)
        return {finding.state: finding for finding in found}

    def hints_at(self, state: str) -> bool:
        """Whether the latest look came near enough to this fault to bear out the next."""
        return (self._before or {}).get(state, 0.0) >= _HINT

    def _causes(self, look: Look) -> list[Finding]:
        """The faults that upset every other figure, up to the first that is beyond its limit."""
        found = []
        for finding in self._possible_causes(look):
            found.append(finding)
            if finding.level >= 1:
                break
        return found

    def _possible_causes(self, look: Look) -> Iterator[Finding]:
        limits, source, noise = self._limits, self._source, look.noise
        yield Finding(
            "saturated",
            look.clipped / limits.saturation,
            f"{look.clipped:.1%} of the samples that hold pulses are clipped",
            "Beam and yield are biased there by up to about that share, and a change of gain "
            "would go unseen: lower the gain, or widen the digitiser's range",
        )
        # Turning the checks of the detector's figures off turns these two off with them.
        if math.isfinite(limits.gain):
            yield Finding(
                "detector_mismatch",
                level(-min(look.skewness.value, 0.0), _SKEWNESS, look.skewness.sd),
                f"the pulses go the other way than {source} (skewness {look.skewness.value:.2f})",
                f"{_WRONG}: correct the polarity and the baseline, or {_RECALIBRATE}",
            )
        noisy = level(noise.value - 1, limits.noise, noise.sd)
        scaled = not 1 / _OTHER_UNITS < noise.value < _OTHER_UNITS
        if noisy >= 1 and scaled and not abs(look.baseline) < _FAR_BASELINE * min(noise.value, 1):
            yield Finding(
                "detector_mismatch",
                noisy,
                f"the noise is {float(f'{noise.value:.2g}'):,g} times what {source}, so the "
                "samples are in other units or from another channel",
                f"{_WRONG}: give the file in the units of the samples, or {_RECALIBRATE}",
            )
        if math.isfinite(limits.noise) and look.ripple_level >= 0.5 and look.sunk < SUNK:
            yield Finding(
                "noise_changed",
                look.ripple_level,
                f"the level between pulses varies by {look.ripple:.1f} electron heights, too fast "
                "to be followed",
                "That passes for pulses, so the beam reads high and yields low there: look for "
                "ripple from a power supply, and check the grounding",
            )
        if look.far:
            yield self._width(look.width)
        yield Finding(
            "noise_changed",
            noisy,
            f"the noise is {noise.value:.2f} times what {source}",
            "Noise can pass for pulses, so beam and yield are biased there: check cables, "
            f"grounding and the digitiser's range, or {_RECALIBRATE}",
        )
        if math.isfinite(limits.baseline):
            yield Finding(
                "detector_mismatch",
                look.sunk / SUNK,
                f"{look.sunk:.0%} of the signal lies on the wrong side of the baseline, as under "
                "AC coupling or a changed offset",
                f"{_WRONG}: lower the current until pulses leave gaps, {_COUPLING}",
            )

    def _newly_spoiled(self, look: Look) -> float:
        """A photomultiplier's own noise has some bursts, so only a rise is a fault."""
        if look.visits == LOOK_VISITS:
            self._least_spoiled = min(self._least_spoiled, look.spoiled)
        return max(look.spoiled - 2 * self._least_spoiled, 0.0)

    def _width(self, width: Figure) -> Finding:
        return Finding(
            "detector_mismatch",
            level(width.value - 1, self._limits.width, width.sd),
            f"the pulses are about {width.value:.2f} times as wide as {self._source}",
            f"{_WRONG}: check the dwell and the amplifier's bandwidth, or {_RECALIBRATE}",
        )

    def _effects(self, look: Look) -> Iterator[Finding]:
        limits, particles = self._limits, look.particles_per_pulse
        width = self._width(look.width)
        yield width
        if width.level >= 1:
            return
        # In the dark the tracker may read any rate, though the few pulses lie far apart.
        thick = level(particles, limits.particles_per_pulse)
        thick *= look.crowding > APART * min(limits.particles_per_pulse, 1)
        # Pile-up hides a change of gain, but dark pulses that were seen before explain the pile-up.
        known = self.hints_at("detector_mismatch")
        off, reason = self._gain.judge(look, countable=thick < 1 or known)
        yield Finding(
            "pile_up",
            0.0 if off >= 1 else thick,
            f"{f'over {THICKEST:g}' if particles > THICKEST else f'{particles:.1f}'} particles "
            "arrive within one sharpened pulse",
            "Pulses cannot be counted there, so beam and yield are noisier than the same dose "
            "gives at a lower current, and a change of gain would go unseen",
        )
        yield Finding(
            "detector_mismatch",
            off,
            reason,
            f"Yields are off by as much there, and the beam is biased: {_RECALIBRATE}",
        )
        yield Finding(
            "pick_up",
            max(look.blanked, self._newly_spoiled(look) / _SPOILED) / limits.blanked,
            f"{look.blanked:.1%} of the signal, in {look.spoiled:.0%} of the visits, is blanked as "
            "pick-up or for being no number",
            "Those pixels are noisier, and weaker bursts may pass for pulses: check shielding and "
            "grounding",
        )
        side = "above" if look.baseline * self._polarity > 0 else "below"
        yield Finding(
            "baseline_shifted",
            level(look.baseline, limits.baseline),
            f"the baseline lies {abs(look.baseline):.1f} electron heights "
            f"{side} what {self._source}",
            "It is followed only where pulses leave gaps: check the amplifier's offset, or "
            + _RECALIBRATE
            + f". AC coupling moves it this way too: if so, {_COUPLING}" * (look.baseline < 0),
        )
