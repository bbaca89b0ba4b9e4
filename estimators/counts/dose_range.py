"""The doses that the likelihood covers."""

from __future__ import annotations

from estimators.counts.likelihood import LAM_MIN, RATE_MAX
from estimators.errors import SettingError
from estimators.geometry import Geometry


def checked_dose(dose: float, geometry: Geometry) -> float:
    """Return `dose` if the likelihood covers it."""
    if not LAM_MIN <= dose <= RATE_MAX * geometry.n:
        raise SettingError(
            f"dose must be from {LAM_MIN} to {RATE_MAX * geometry.n:,.0f} particles per visit at "
            f"n = {geometry.n}, not {dose:g}; 1 pA is 6.24 particles per microsecond"
        )
    return dose
