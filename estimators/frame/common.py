"""What the whole-frame methods share, including when to stop and how to say so."""

from __future__ import annotations

from typing import Any

import numpy as np

from estimators.compiled.jit import Array
from estimators.counts.fit_eta_batch import eta_given_lam
from estimators.counts.histograms import Histograms
from estimators.counts.likelihood import RATE_MAX
from estimators.geometry import Geometry
from estimators.options import Options


def as_image(values: Array, histograms: Histograms, geometry: Geometry) -> Array:
    """Shape one value per pixel into a float32 image, with NaN where the pixel was missed."""
    image = values.astype(np.float32).reshape(-1)
    image[histograms.samples == 0] = np.nan
    return image.reshape(geometry.height, geometry.width)


def eta_at(histograms: Histograms, geometry: Geometry, lam: Array | float) -> Array:
    """Return each pixel's most likely yield, given its dose over all n sub-acquisitions."""
    return eta_given_lam(histograms, histograms.samples * (lam / geometry.n))[0]


def verdict(change: float, iterations: int, rate: float | None, options: Options) -> dict[str, Any]:
    """Return the entries for `Estimate.info`, with the `trouble` if it has not converged.

    `change` is the size of the last step and `rate` the mean dose found per sub-acquisition, or
    None if there was nothing to find it from.
    """
    trouble = None
    if rate is None:
        trouble = "no counts show the beam, so lam is arbitrary. Give the nominal dose (--dose)"
    elif rate > RATE_MAX / 2:
        trouble = (
            "the dose grew without limit, because the counts show no particle that freed more "
            "than one electron. Use dt-nominal with a known dose"
        )
    elif not change < options.tolerance:
        trouble = (
            f"iteration {iterations} still changed the images by {change:.2g} of their noise, "
            f"against a tolerance of {options.tolerance:g}. Raise max_iterations "
            "(--max-iterations); if that does not help, the counts may be too few to show the beam"
        )
    info: dict[str, Any] = {"converged": trouble is None, "iterations": iterations}
    if trouble:
        info["trouble"] = trouble
    return info
