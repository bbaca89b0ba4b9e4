"""Consecutive visits of a scan, before and after the detector."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

PULSE_TRUTH = ("pulses", "heights", "electrons")  # what only an analogue detector's blocks hold


@dataclass(frozen=True)
class Block:
    """Consecutive visits of one frame, in the order of acquisition, with their truth.

    `counts` is (visits, n). Per visit, `eta` is the yield, `lam` the mean number of particles
    (it includes `dwell_scale`), `particles` the number that came, and `pixel` the flat index
    into the image. `time_s` is the instrument's clock at the first visit. A `lost` block was
    scanned but never reaches the receiver.

    With an analogue detector `counts` holds its samples, and the truth goes further. Of the
    particles that arrived during each visit, `pulses` freed any electrons (M), `electrons` is the
    number that they freed, and `heights` the sum of their pulse heights, in electrons (U).

    In a serpentine scan with lag, `eta_aimed` is the yield that a beam without lag would have met.
    """

    frame: int
    index: int
    time_s: float
    dwell_scale: float
    counts: np.ndarray
    eta: np.ndarray
    lam: np.ndarray
    particles: np.ndarray
    pixel: np.ndarray
    lost: bool
    pulses: np.ndarray | None = None
    heights: np.ndarray | None = None
    electrons: np.ndarray | None = None
    eta_aimed: np.ndarray | None = None


class PlannedVisits(NamedTuple):
    """Consecutive visits before the detector has seen them. The fields are as in `Block`.

    `dark` is each visit's mean number of dark counts. `idle` lists the unmeasured times, in dwells,
    each with the visit that it precedes.
    """

    frame: int
    first: int
    time_s: float
    eta: np.ndarray
    lam: np.ndarray
    dark: np.ndarray
    pixel: np.ndarray
    idle: list[tuple[int, float]]
    eta_aimed: np.ndarray | None
