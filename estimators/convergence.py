"""When an iterative whole-frame method stops, and how it says so."""

from __future__ import annotations

import warnings
from typing import Any

from estimators.likelihood import RATE_MAX
from estimators.options import Options


class ConvergenceWarning(RuntimeWarning):
    """An iterative method gave up. Its result is the last iterate, with `converged` False."""


def verdict(
    method: str, change: float, iterations: int, rate: float | None, options: Options
) -> dict[str, Any]:
    """Return the entries for `Estimate.info`, and warn if the method has not converged.

    `change` is the size of the last step and `rate` the mean dose found per sub-acquisition, or
    None if there was nothing to find it from.
    """
    trouble = None
    if rate is None:
        trouble = "no pixel's counts show the beam, so lam is arbitrary. Give the nominal dose"
    elif rate > RATE_MAX / 2:
        trouble = (
            "the dose grew without limit, because the counts show no particle that freed more "
            "than one electron. Use dt-nominal with a known dose"
        )
    elif not change < options.tolerance:
        trouble = (
            f"iteration {iterations} still changed the images by {change:.2g} of their noise, "
            f"against a tolerance of {options.tolerance:g}. Raise max_iterations"
        )
    if trouble:
        warnings.warn(f"{method} did not converge: {trouble}", ConvergenceWarning, stacklevel=2)
    return {"converged": trouble is None, "iterations": iterations}
