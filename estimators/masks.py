"""NumPy's masked arrays, which lose their mask on the way into a kernel."""

from __future__ import annotations

import numpy as np


def check_unmasked(values: object) -> None:
    if np.ma.is_masked(values):
        raise ValueError(
            "the array has masked values, which would be read as measured: give only the parts "
            "that are whole"
        )
