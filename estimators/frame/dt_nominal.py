"""`dt-nominal`: each pixel's most likely yield under an assumed dose (paper, II-C).

With the nominal `dose` this is the paper's DT|lam-tilde. With the true dose of every pixel, passed
as `lam`, it is the oracle DT|lam.
"""

from __future__ import annotations

import numpy as np

from estimators.checks import positive
from estimators.compiled.jit import Array
from estimators.counts.dose_range import checked_dose
from estimators.counts.histograms import Histograms
from estimators.errors import SettingError
from estimators.frame.common import as_image, eta_at
from estimators.geometry import Geometry
from estimators.options import Options
from estimators.results import Estimate


def estimate(histograms: Histograms, geometry: Geometry, options: Options) -> Estimate:
    """Maximise the likelihood over eta alone. A pixel without electrons has eta = 0."""
    lam: Array | float
    if options.lam is None:
        lam = checked_dose(options.required_dose("dt-nominal"), geometry)
    else:
        shape = (geometry.height, geometry.width)
        known = positive("lam", options.lam, or_zero=True)
        if known.shape not in ((), shape):
            raise SettingError(f"lam must hold one dose per pixel, {shape}, not {known.shape}")
        lam = np.broadcast_to(known, shape).reshape(-1)
    return Estimate(as_image(eta_at(histograms, geometry, lam), histograms, geometry))
