"""`fdf`: the frequency-domain stripe filter that the paper compares with (V-G).

It nulls the Fourier coefficients of the baseline image whose horizontal index q and vertical index
u satisfy |q| <= w and |u| > h. Horizontal features of the specimen go with the stripes, and the
result can dip below zero.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from estimators.counts.histograms import Histograms
from estimators.frame.baseline import conventional_image
from estimators.geometry import Geometry
from estimators.options import Options
from estimators.results import Estimate

# The paper's choices of h for its helium (yield above 1) and its electron example.
_ION_HEIGHT, _ELECTRON_HEIGHT = 5, 1


def estimate(histograms: Histograms, geometry: Geometry, options: Options) -> Estimate:
    """Filter the baseline image with w = `fdf_width` and h = `fdf_height`."""
    image = conventional_image(histograms, geometry, options.required_dose("fdf"))
    missed = np.isnan(image)
    mean = 0.0 if missed.all() else np.nanmean(image)
    height = options.fdf_height
    if height is None:
        height = _ION_HEIGHT if mean > 1 else _ELECTRON_HEIGHT
    spectrum = scipy.fft.rfft2(np.where(missed, mean, image))
    rows = np.arange(geometry.height)
    vertical = np.minimum(rows, geometry.height - rows)
    spectrum[vertical > height, : options.fdf_width + 1] = 0
    eta = scipy.fft.irfft2(spectrum, image.shape).astype(np.float32)
    eta[missed] = np.nan
    return Estimate(eta, info={"fdf_width": options.fdf_width, "fdf_height": height})
