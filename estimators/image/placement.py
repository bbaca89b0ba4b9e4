"""Which pixel of a shifted frame each pool takes.

Statistics cannot be interpolated, so each row moves by whole pixels. What rounding leaves is summed
for each row of pools, and steers the rounding of later frames so that it cancels.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from estimators.compiled.jit import Array
from estimators.geometry import Geometry
from estimators.image.lines import directions
from estimators.image.resampling import slid

# A row of the total may be out of place by this many pixels. Mending less would only blur it.
_TOLERATED = 0.1


class Placement:
    """Row r of the pools takes the frame's row `rows[r]`, each line of it from `columns[r]` on."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self.rows = self.columns = np.empty(0, int)
        self._weight = np.zeros(geometry.height)
        self._error = np.zeros((geometry.height, 2))  # the weighted mean of what rounding left

    def plan(self, shift: Array, lag: float, weight: Array) -> None:
        """Place a frame, given each of its rows' `shift` and `weight`."""
        own, last = np.arange(len(shift)), len(shift) - 1
        seen_at = np.rint(own + shift[:, 0]).astype(int).clip(0, last)
        dy, dx = shift[seen_at].T
        excess = self._error - self._error.clip(-_TOLERATED, _TOLERATED)
        bias = (excess * (self._weight / weight[seen_at].clip(1e-30))[:, None]).clip(-0.49, 0.49)
        self.rows = own + np.rint(dy + bias[:, 0]).astype(int)
        across = dx[:, None] + lag * directions(self._geometry, self.rows)
        # With a lag, `lag_correction` moves the rows the rest of the way.
        self.columns = np.rint(across + (0.0 if lag else bias[:, 1:])).astype(int)
        if across.shape[1] == 2:
            self.columns[:, 1] = self.columns[:, 0] - round(2 * lag)
        left = np.column_stack([own + dy - self.rows, (across - self.columns).mean(axis=1)])
        added = weight[self.rows.clip(0, last)] * (self.rows == self.rows.clip(0, last))
        self._weight += added
        self._error += (left - self._error) * (added / self._weight.clip(1e-30))[:, None]

    def lag_correction(
        self, first: int, stop: int, lag: float
    ) -> Callable[[dict[str, Array]], None]:
        """What removes from those rows of the total what whole pixels have left of a `lag`."""
        return partial(_correct_lag, self._error[first:stop, 1].copy(), lag)


def _correct_lag(error: Array, lag: float, images: dict[str, Array]) -> None:
    eta = images["eta"]
    eta_sd = images.get("eta_sd", np.zeros_like(eta))
    _fill_ends([eta, eta_sd], images["dose"], math.ceil(abs(lag)) + 1)
    if (wrong := abs(error) > _TOLERATED).any():
        eta[wrong], eta_sd[wrong] = slid(eta[wrong], eta_sd[wrong], error[wrong])


def _fill_ends(images: list[Array], dose: Array, reach: int) -> None:
    """A beam that trails never reaches the end of its sweep. The rows on either side stand in."""
    for way in (1, -1):
        own_dose = dose[:, ::way][:, :reach]
        inner = images[0][:, ::way][:, reach]
        holes = np.isnan(images[0][:, ::way][:, :reach]) & ~np.isnan(inner)[:, None]
        if not holes.any():
            continue
        own_dose[holes] = 0.0
        for image in images:
            end = image[:, ::way][:, : reach + 1]
            padded = np.full((len(end) + 2, reach), np.nan, np.float32)
            padded[1:-1] = np.where(holes, np.nan, end[:, :reach])
            above, below = padded[:-2], padded[2:]
            beside = 0.5 * (np.fmin(above, below) + np.fmax(above, below))
            end[:, :reach][holes] = np.where(np.isnan(beside), end[:, reach:], beside)[holes]
