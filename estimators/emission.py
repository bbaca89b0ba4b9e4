"""What `auto` has learned of the emission, and how it corrects for it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

MOST_EXCESS = 4.0
# The standard deviations from Poisson emission at which the error bars widen, a correction
# begins, and it ends again.
_SUSPECT, _ADOPT, _RELEASE = 2.5, 4.5, 2.0
# The least log(1 + b) that is corrected for, and the steps in which it is.
_LEAST, _STEP = 0.02, 0.01


@dataclass(frozen=True)
class Emission:
    """A particle's mean yield has the variance `excess` x eta^2, where Poisson emission has none.

    `excess` is as measured, so chance may make it negative. It and `excess_sd` are None where the
    samples cannot tell. `applied` is the excess that the latest rows are corrected for: 0 until
    the evidence is clear. `scale` is the factor by which a Faraday cup's reading has multiplied the
    beam, or None if no reading is in use.
    """

    excess: float | None = None
    excess_sd: float | None = None
    applied: float = 0.0
    scale: float | None = None
    scale_sd: float | None = None


class Correction(NamedTuple):
    """How doses in the tracker's own unit become results, as of one row.

    The tracker keeps its unit when the `excess` is revised, so that it sees no step and doses that
    were pooled earlier stay comparable. `unit` is the particles that one of its own stands for.
    The cup's `scale` then multiplies the beam and divides the yield.
    """

    excess: float = 0.0
    unit: float = 1.0
    scale: float = 1.0


class Excess(NamedTuple):
    """A measurement of log(1 + b), its `sd`, and its own `spread` from one region to another.

    `evidence` is how many standard deviations the samples lie from Poisson emission.
    """

    log: float
    sd: float
    spread: float
    evidence: float

    def error_of(self, applied: float) -> float:
        """The likely error of log(1 + `applied`). Poisson emission is believed until it is not."""
        if not applied and self.evidence < _SUSPECT:
            return 0.0
        return math.hypot(self.log - math.log1p(applied), self.sd)


class Remark(str):
    """A caveat that knows its first and last `frames`. A `minor` one is a note, and no verdict."""

    frames: tuple[int, int] | None = None
    minor = False

    @classmethod
    def on(cls, frames: tuple[int, int] | None, text: str, *, minor: bool = False) -> Remark:
        remark = cls(text)
        remark.frames, remark.minor = frames, minor
        return remark


def revised(applied: float, found: Excess) -> float:
    """Return the excess to correct for from now on. It moves only when it is clearly off."""
    least, evidence = (_LEAST / 2, _RELEASE) if applied else (_LEAST, _ADOPT)
    if found.log < least or found.evidence < evidence:
        return 0.0
    if applied and abs(found.log - math.log1p(applied)) < max(found.sd / 2, 0.75 * _STEP):
        return applied
    return math.expm1(round(found.log / _STEP) * _STEP)


def sensitivity(eta: float, excess: float) -> float:
    """The slope of log(lam) in log(1 + b), for an ideal counter: 1 at a low yield, 0 at a high."""
    eta, b = max(eta, 0.01), max(excess, 1e-3)
    s, odds = math.log1p(b * eta) / b, eta / (1 + b * eta)  # of one electron against none
    return (1 + b) * (s - odds) / b / (math.expm1(s) - odds)
