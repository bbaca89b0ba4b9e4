"""How far a calibration can be trusted: its errors, what it fixes poorly, and the cure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from estimators.pulses.calibration.heights import CURRENT_ERROR, SPREAD_RANGE, HeightFit
from estimators.pulses.calibration.result import RECIPE

# The statistical errors hold if the model does. These relative errors of the electron height
# stand for what it leaves out, and were set from simulations that break it. The first two are
# for heights that are not gamma-distributed, with and without a current to fix the yield.
_FAMILY_WITH_CURRENT, _FAMILY = 0.01, 0.06
# These are for each pulse per width, each share of heights misplaced, and of pulses clipped.
_PER_OVERLAP, _PER_MISFIT, _PER_CLIPPED = 0.15, 1.0, 0.2
# These are for pulses one sample wide, for an electron one step tall, and each share of idle time.
_NARROW, _COARSE, _PER_IDLE = 0.15, 0.15, 0.15
# Above this yield nearly every particle makes a pulse, so their rate says little about it.
BRIGHT = 1.5
# In samples. Narrower pulses are partly inferred.
_NARROW_WIDTH = 2.5
# A current this many times what the heights imply may well be a slip of the unit.
FAR_OFF = 3.0


def disagree(fit: HeightFit, alone: HeightFit) -> bool:
    """Whether the current has moved the electron height further than the heights allow."""
    return abs(math.log(fit.gain / alone.gain)) > 3 * math.hypot(alone.gain_error, CURRENT_ERROR)


class Diagnostics(NamedTuple):
    """What the samples showed.

    `fit` is the one that counts, and `alone` that of the heights without the current. `current` is
    the reading over what the pulses imply, if one was given. `width` is in samples, `overlap` in
    pulses per width, and `noise` in electron heights. `clipped` is a share of the pulses, and
    `disturbed` and `bottomed` are shares of the samples. The digitiser's `step` is in electron
    heights, and `idle` is the share of the time that was left out for its lack of pulses.
    Taking the emission as Poisson's would make the electron height `if_poisson` times as great.
    """

    fit: HeightFit
    alone: HeightFit
    if_poisson: float
    current: float | None
    triggered: bool
    width: float
    width_error: float
    overlap: float
    noise: float
    clipped: float
    disturbed: float
    bottomed: float
    step: float
    idle: float

    @property
    def uses_current(self) -> bool:
        return self.fit is not self.alone

    @property
    def gain_error(self) -> float:
        """The relative error of the electron height."""
        fit = self.fit
        pinned = math.exp(-((fit.mean_yield / (2 * BRIGHT)) ** 2)) if self.uses_current else 0.0
        return math.hypot(
            fit.gain_error,
            _FAMILY + pinned * (_FAMILY_WITH_CURRENT - _FAMILY),
            _PER_OVERLAP * self.overlap,
            _PER_MISFIT * fit.misfit * (1 - 0.8 * pinned),
            _PER_CLIPPED * self.clipped,
            _NARROW / self.width**6,
            _COARSE * self.step**2,
            _PER_IDLE * self.idle * pinned,
            # Single electrons with a long tail of heights would pass for wide emission.
            0.5 * (self.if_poisson - 1),
            # Either figure may be the right one, so the other must lie well within two errors.
            0.7 * (self.alone.gain / fit.gain - 1) if disagree(fit, self.alone) else 0.0,
        )

    @property
    def missing(self) -> float:
        """How much of the baseline is not seen: for the end of the range, or beneath pulses."""
        # Sampling widens a pulse, by about a sample and a half.
        return self.bottomed + 0.08 * min(self.overlap * (1 + 1.5 / self.width), 1.3) ** 6

    @property
    def noise_error(self) -> float:
        """The relative error of the noise, beyond chance."""
        return 0.005 + 0.03 * self.overlap + self.missing

    @property
    def spread_error(self) -> float:
        # The heights fix gain × (1 + spread²) well, so an error of the gain is one of the spread.
        fit = self.fit
        unmodelled = math.sqrt(self.gain_error**2 - fit.gain_error**2)
        moved = math.sqrt(fit.spread**2 + unmodelled * (1 + fit.spread**2)) - fit.spread
        return math.hypot(fit.spread_error, min(moved, SPREAD_RANGE))

    @property
    def full_width_error(self) -> float:
        """The relative error of the width: overlap and coarse sampling both blur the shape."""
        blurs = 0.01 * self.overlap**2, 0.03 / self.width**1.5, 0.02 * self.step**2
        biases = 0.03 * self.bottomed, 0.025 * self.noise**2
        return math.hypot(self.width_error, 0.002, *blurs, *biases)

    def advice(self) -> Iterator[str]:
        yield from self._on_current()
        yield from self._on_heights()
        yield from self._on_signal()

    def _on_current(self) -> Iterator[str]:
        if self.triggered:
            yield (
                "The records were triggered on pulses, so the pulse rate and any current mean "
                "nothing, and small pulses are under-counted. The shape and the noise hold."
            )
        elif self.current is not None and not self.uses_current:
            yield (
                f"The current given is {self.current:.2g} times what the pulses imply, so it was "
                "not used. Check the reading and its unit."
            )
        elif disagree(self.fit, self.alone):
            yield (
                "The heights alone give an electron height "
                f"{self.alone.gain / self.fit.gain:.2f} times this one, which rests on the "
                "current. Check the reading."
            )
        elif self.current is not None and self.current > FAR_OFF:
            yield (
                "The electron height rests on the current, by which the specimen's yield is "
                f"{self.fit.mean_yield:.2g}. The heights alone suggest "
                f"{self.alone.mean_yield:.2g}: if that is likelier, check the reading."
            )
        if self.idle and self.uses_current:
            yield (
                f"No pulses came for {self.idle:.0%} of the time, as when the beam is blanked. "
                "That time was left out, so the current must be that of the beam while it is on."
            )

    def _on_heights(self) -> Iterator[str]:
        fit = self.fit
        unsure = f"The electron height, and so every yield, is uncertain by {self.gain_error:.0%}"
        if self.triggered:
            yield f"{unsure}, or more: for that figure, {RECIPE}, without a trigger."
        elif fit.pulses < 2000:
            yield f"{unsure}: only {fit.pulses:,} pulses were measured. Record more of them."
        elif fit.mean_yield > BRIGHT:
            yield (
                f"{unsure}: at a yield of {fit.mean_yield:.1f} few pulses are single electrons. "
                f"For a better figure, {RECIPE}."
            )
        elif not self.uses_current:
            yield (
                f"{unsure}: it rests on the distribution of the heights alone. Give the beam "
                "current from a Faraday cup, which fixes it whatever that distribution is."
            )
        if fit.excess:
            yield (
                f"The specimen's emission is wider than Poisson's, with an excess of "
                f"{fit.excess:.2f}, which is allowed for. If the detector's own heights have a "
                f"long tail instead, the electron height is {self.if_poisson - 1:.0%} greater. "
                "Another material would tell."
            )
        if fit.misfit > 0.08 and not self.triggered:
            yield (
                "The pulse heights do not follow the model well (see the picture), so the electron "
                "height may be further off than stated. Look for stray light, dark pulses or an "
                "amplifier that is not linear."
            )
        if self.step > 0.5:
            yield (
                f"One electron is only {1 / self.step:.1f} steps of the digitiser tall. Narrow its "
                "range, or raise the gain."
            )
        elif fit.seen < 0.7:
            yield (
                f"About {1 - fit.seen:.0%} of the pulses are lost in the noise, which is "
                f"{self.noise:.2f} of an electron. Raise the photomultiplier's voltage."
            )

    def _on_signal(self) -> Iterator[str]:
        if self.overlap > 0.3:
            yield (
                f"Pulses overlap: {self.overlap:.1f} come within each width. Calibrate at a lower "
                "current; the figures hold at any."
            )
        if self.width < _NARROW_WIDTH:
            yield (
                f"Pulses are only {self.width:.1f} samples wide, so their shape is partly "
                "inferred. Sample faster, or lower the amplifier's bandwidth."
            )
        if self.clipped > 0.01:
            yield (
                f"About {self.clipped:.0%} of the pulses clip, and their heights come from their "
                "flanks. Widen the digitiser's range, or lower the gain."
            )
        if self.bottomed > 0.02:
            yield (
                f"{self.bottomed:.0%} of the samples lie at the end of the range, below the "
                "baseline, so the noise and the baseline are wrong. Move the digitiser's offset."
            )
        if self.disturbed > 0.02:
            narrow = " or as pulses too narrow to fit" * (self.width < _NARROW_WIDTH)
            yield (
                f"{self.disturbed:.0%} of the signal was left out as pick-up{narrow}. Check the "
                "cable's shield and the grounding."
            )
