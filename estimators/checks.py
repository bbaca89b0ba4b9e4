"""Checks on the arguments of the public array functions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from estimators.jit import Array


def positive(name: str, given: ArrayLike, *, or_zero: bool = False) -> Array:
    """Return `given` as doubles, or name its first value that is not finite and above zero."""
    values = np.asarray(given, np.float64)
    good = np.isfinite(values) & (values >= 0 if or_zero else values > 0)
    if not good.all():
        wanted = "at least 0" if or_zero else "above 0"
        raise ValueError(f"{name} must be finite and {wanted}, not {values[~good][0]:g}")
    return values


def whole(name: str, given: ArrayLike, least: int = 0) -> Array:
    """Return `given` as doubles, or name its first value that is not a whole number >= `least`."""
    values = np.asarray(given, np.float64)
    good = np.isfinite(values) & (values >= least) & (values == np.floor(values))
    if not good.all():
        raise ValueError(
            f"{name} must be a whole number of at least {least}, not {values[~good][0]:g}"
        )
    return values
