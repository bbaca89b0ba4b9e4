"""What the whole-frame methods share."""

from __future__ import annotations

import numpy as np

from estimators.geometry import Geometry
from estimators.given_lam import eta_given_lam
from estimators.histograms import ETA_MAX, Histograms, is_saturated
from estimators.jit import Array, kernel
from estimators.likelihood import LAM_MIN, RATE_MAX


def as_image(values: Array, histograms: Histograms, geometry: Geometry) -> Array:
    """Shape one value per pixel into a float32 image, with NaN where the pixel was missed."""
    image = values.astype(np.float32).reshape(-1)
    image[histograms.samples == 0] = np.nan
    return image.reshape(geometry.height, geometry.width)


def eta_at(histograms: Histograms, geometry: Geometry, lam: Array | float) -> Array:
    """Return each pixel's most likely yield, given its dose over all n sub-acquisitions."""
    return eta_given_lam(histograms, histograms.samples * (lam / geometry.n))[0]


def rough_dose(histograms: Histograms, geometry: Geometry) -> float:
    """Estimate a frame's mean dose from moments alone, to start from where none is given.

    Two electrons in different samples are as common as (lam eta)^2, and two from one particle as
    lam eta^2, so the ratio is lam whatever the yield. Each pixel counts about equally, lest a few
    bright ones decide.
    """
    apart, together = _count_pairs(histograms, geometry.n)
    # Where no particle is seen to give two electrons, suppose that one did.
    least = 1.0 / max(histograms.total.mean(), 1.0)
    dose = apart / max(together, least) if apart > 0 else 1.0
    return min(max(dose, LAM_MIN), RATE_MAX * geometry.n)


@kernel
def _count_pairs(histograms: Histograms, n: int) -> tuple[float, float]:
    apart = together = 0.0
    for k in range(len(histograms.total)):
        total, samples = histograms.total[k], histograms.samples[k]
        if total < 2 or samples < 2 or is_saturated(histograms, k):
            continue
        squares = 0.0
        for i in range(histograms.start[k], histograms.start[k + 1]):
            squares += histograms.count[i] * float(histograms.value[i]) ** 2
        pairs = (total * total - squares) * samples / (samples - 1)
        weight = min(1.0, ETA_MAX / total)
        apart += weight * pairs * n / samples
        together += weight * (squares - total - pairs / samples)
    return apart, together
