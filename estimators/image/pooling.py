"""What pooling over frames needs to know about a kind of statistics."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from estimators.band import Statistics
from estimators.compiled.jit import Array
from estimators.emission import Correction


class Pooling(Protocol):
    """How a detector model adds up a pixel's visits over frames. Any thread may call it."""

    @property
    def kind(self) -> np.dtype[Any]:
        """One pixel's pool. It may widen after an `add`."""

    def add(self, new: Statistics, dose: Array, source: Array, pools: Array) -> None:
        """Add pixel `source[k]` of `new` to pool k, if it has a `dose[k]`."""

    def fit(self, pools: Array, correction: Correction) -> dict[str, Array]:
        """Return the pools' `eta` and `dose` and, if there are error bars, `eta_sd`."""


def corrected(eta: Array, eta_sd: Array, dose: Array, correction: Correction) -> dict[str, Array]:
    """The images of a fit, on the scale of a Faraday cup's reading."""
    if (scale := correction.scale) != 1:
        eta, eta_sd, dose = eta / scale, eta_sd / scale, dose * scale
    return {"eta": eta, "eta_sd": eta_sd, "dose": dose}
