"""`baseline`: the conventional image, each pixel's electrons over the nominal dose (paper, II-A).

Whatever the beam does shows in it as stripes.
"""

from __future__ import annotations

import numpy as np

from estimators.compiled.jit import Array
from estimators.counts.histograms import Histograms
from estimators.frame.common import as_image
from estimators.geometry import Geometry
from estimators.options import Options
from estimators.results import Estimate


def estimate(histograms: Histograms, geometry: Geometry, options: Options) -> Estimate:
    """Return eta = Y / dose."""
    return Estimate(conventional_image(histograms, geometry, options.required_dose("baseline")))


def conventional_image(histograms: Histograms, geometry: Geometry, dose: float) -> Array:
    """Return Y / dose, allowing for any samples that were left out as glitches."""
    delivered = np.maximum(histograms.samples, 1) / geometry.n * dose
    return as_image(histograms.total / delivered, histograms, geometry)
