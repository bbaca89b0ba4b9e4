"""Checks on the arguments of the public array functions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from estimators.compiled.jit import Array
from estimators.counts.likelihood import LAM_MIN, RATE_MAX
from estimators.errors import SettingError
from estimators.geometry import Geometry

MAX_COUNT = 65_535


def positive(name: str, given: ArrayLike, *, or_zero: bool = False) -> Array:
    """Return `given` as doubles, or name its first value that is not finite and above zero."""
    values = np.asarray(given, np.float64)
    good = np.isfinite(values) & (values >= 0 if or_zero else values > 0)
    if not good.all():
        wanted = "at least 0" if or_zero else "above 0"
        raise SettingError(f"{name} must be finite and {wanted}, not {values[~good][0]:g}")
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


def checked_counts(values: Array, where: tuple[int, ...] = ()) -> Array:
    """Return whole numbers of any type as contiguous uint8 or uint16, or name the first bad one.

    `where` is the position of `values[0]` in a larger array, for the message.
    """
    if values.dtype.kind not in "buif":
        raise ValueError(f"counts must be whole numbers, not of type {values.dtype}")
    if values.dtype.kind in "bu" and values.itemsize <= 2:
        return np.ascontiguousarray(values, f"u{values.itemsize}")
    with np.errstate(invalid="ignore"):
        counts = values.astype(np.uint16, order="C")
    bad = counts != values
    if bad.any():
        position = [int(i) for i in np.unravel_index(bad.argmax(), bad.shape)]
        value = values[tuple(position)]
        if where:
            position[:1] = *where[:-1], where[-1] + position[0]
        raise ValueError(
            f"the count at {tuple(position)} is {value}: counts are whole numbers of electrons "
            f"from 0 to {MAX_COUNT:,}"
        )
    return counts


def checked_dose(dose: float, geometry: Geometry) -> float:
    """Return `dose` if the likelihood covers it."""
    if not LAM_MIN <= dose <= RATE_MAX * geometry.n:
        raise SettingError(
            f"dose must be from {LAM_MIN} to {RATE_MAX * geometry.n:,.0f} particles per visit at "
            f"n = {geometry.n}, not {dose:g}; 1 pA is 6.24 particles per microsecond"
        )
    return dose
