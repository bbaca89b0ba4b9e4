"""What `auto` has learned of the emission, and how it corrects for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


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
