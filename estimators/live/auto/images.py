"""A band's beam and images, each made in one kernel call, as calls cost more than the work."""

from __future__ import annotations

import math

import numpy as np

from estimators.band import MEASURED, Band
from estimators.compiled.jit import Array, kernel

_NAMES = ("eta", "lam", "eta_sd", "lam_sd", "measured")


def images_of(band: Band, eta: Array, lam: Array, eta_sd: Array, lam_sd: Array) -> dict[str, Array]:
    """The yields are by pixel, and the beam by visit."""
    grade = band.notes["grade"]
    if band.pooled is not band.histograms:  # The visits are not simply the pixels.
        yields = band.shaped(eta), band.shaped(eta_sd)
        beam = band.image(lam), band.image(lam_sd), band.image(grade == MEASURED)
        return dict(zip(_NAMES, (yields[0], beam[0], yields[1], *beam[1:]), strict=True))
    images = tuple(np.empty((band.rows, band.geometry.width), np.float32) for _ in _NAMES)
    values = tuple(np.ascontiguousarray(each, np.float64) for each in (eta, lam, eta_sd, lam_sd))
    _narrow(values, grade, images)
    return dict(zip(_NAMES, images, strict=True))


@kernel
def per_visit(lam: Array, variance: Array, dwell: Array) -> None:
    """Turn the beam per nominal dwell into that of each visit, and its variance into an sd."""
    for k in range(len(lam)):
        lam[k], variance[k] = lam[k] * dwell[k], math.sqrt(variance[k]) * dwell[k]


@kernel
def _narrow(values: tuple[Array, ...], grade: Array, images: tuple[Array, ...]) -> None:
    rows, width = images[0].shape
    for row in range(rows):
        for which in range(len(values)):
            source, target = values[which][row * width :], images[which][row]
            for x in range(width):
                target[x] = source[x]
        grades, measured = grade[row * width :], images[-1][row]
        for x in range(width):
            measured[x] = grades[x] == MEASURED
