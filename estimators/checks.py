"""Checks on arrays that come from users. They need only numpy, so the client can use them too."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from estimators.errors import SettingError

if TYPE_CHECKING:
    from estimators.compiled.jit import Array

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


def check_unmasked(values: object) -> None:
    """Refuse a masked array, which would lose its mask on the way into a kernel."""
    if np.ma.is_masked(values):
        raise ValueError(
            "the array has masked values, which would be read as measured: give only the parts "
            "that are whole"
        )


def cast_counts(values: Array, dtype: DTypeLike = "<u2") -> tuple[Array, int | None]:
    """Return `values` as contiguous unsigned integers, and where the first that is no count lies.

    That is a flat index, or None if the cast has changed no value.
    """
    with np.errstate(invalid="ignore"):
        counts = values.astype(dtype, order="C", copy=False)
        if counts is values:
            return counts, None
        changed = counts != values
    return counts, int(changed.argmax()) if changed.any() else None


def checked_counts(values: Array, where: tuple[int, ...] = ()) -> Array:
    """Return whole numbers of any type as contiguous uint8 or uint16, or name the first bad one.

    `where` is the position of `values[0]` in a larger array, for the message.
    """
    if values.dtype.kind not in "buif":
        raise ValueError(f"counts must be whole numbers, not of type {values.dtype}")
    if values.dtype.kind in "bu" and values.itemsize <= 2:
        return np.ascontiguousarray(values, f"u{values.itemsize}")
    counts, bad = cast_counts(values, np.uint16)
    if bad is not None:
        position = [int(i) for i in np.unravel_index(bad, values.shape)]
        if where:
            position[:1] = *where[:-1], where[-1] + position[0]
        raise ValueError(
            f"the count at {tuple(position)} is {values.flat[bad]}: counts are whole numbers of "
            f"electrons from 0 to {MAX_COUNT:,}"
        )
    return counts
