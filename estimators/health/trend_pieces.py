"""Least squares for each point at which the last piece of the beam's course may have begun."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from estimators.compiled.jit import Array, kernel

# In squared standard deviations, what placing a step within a point must explain.
_WITHIN = 1.0
# So many of the newest candidates are always kept.
_NEWEST = 32

PIECE = np.dtype(
    [
        (name, "f8")
        for name in (
            # The `cost` of the points before, their last value, and whether they end in a drift.
            *("cost", "anchor", "after_ramp"),
            # Weighted sums over its points, which x numbers. y is taken from the anchor.
            *("points", "first_w", "first_y", "w", "wxx", "wy", "wxy", "wyy"),
            *("level_cost", "jump", "ramp_cost", "change"),
        )
    ]
)


@kernel
def add_point(pieces: Array, value: float, weight: float, seen: int) -> tuple[int, int, float, int]:
    """Add the last of so many points `seen` to every candidate piece, and fit each in both ways.

    Return the best level, the best ramp, the least cost of a level that rivals that ramp, and the
    candidate that would be missed least.
    """
    level = ramp = worst = 0
    worst_cost = -math.inf
    for k in range(len(pieces)):
        piece = pieces[k]
        _add(piece, value - piece["anchor"], weight, piece["points"] + 1 == seen)
        level = k if piece["level_cost"] < pieces[level]["level_cost"] else level
        ramp = k if piece["ramp_cost"] < pieces[ramp]["ramp_cost"] else ramp
        cost = min(piece["level_cost"], piece["ramp_cost"])
        if k < len(pieces) - _NEWEST and cost > worst_cost:
            worst, worst_cost = k, cost
    rival = math.inf
    for k in range(len(pieces)):
        # A level that only cuts the end off this ramp is no rival to it.
        if not (k > ramp and pieces[k]["after_ramp"]):
            rival = min(rival, pieces[k]["level_cost"])
    return level, ramp, rival, worst


@kernel(inline=True)
def _add(piece: Any, y: float, weight: float, is_first: bool) -> None:
    x = piece["points"] = piece["points"] + 1
    if x == 1:
        piece["first_w"], piece["first_y"] = weight, y
    piece["w"] += weight
    piece["wxx"] += weight * x * x
    piece["wy"] += weight * y
    piece["wxy"] += weight * x * y
    piece["wyy"] += weight * y * y
    total, slope = piece["cost"] + piece["wyy"], piece["wxy"] / piece["wxx"]
    # The first piece has nothing to go on from.
    piece["ramp_cost"] = math.inf if is_first else total - slope * piece["wxy"]
    piece["change"], piece["jump"] = x * slope, piece["wy"] / piece["w"]
    piece["level_cost"] = total - piece["wy"] * piece["jump"]
    if x > 1 and not is_first:
        # A step may fall within its first point, which then lies anywhere between the two levels.
        first_w, first_y = piece["first_w"], piece["first_y"]
        rest_wy = piece["wy"] - first_w * first_y
        rest = rest_wy / (piece["w"] - first_w)
        within = total - first_w * first_y * first_y - rest_wy * rest + _WITHIN
        if first_y * (rest - first_y) > 0 and within < piece["level_cost"]:
            piece["level_cost"], piece["jump"] = within, rest
