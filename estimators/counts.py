"""Checking arrays of counts as users bring them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from estimators.jit import Array

MAX_COUNT = 65_535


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
