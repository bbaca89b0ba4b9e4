"""Flicker that is faster than the bins in which a weak beam is measured.

At about one particle a visit, a bin spans over a hundred visits. Briefer bins are too noisy to
measure the dose, but their errors are independent, so their products still show how it varies.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from estimators.counts.pairs import Trace, trace_moments

# The brief bins need this many times less signal.
BRIEFER = 8
# Bins of up to so many visits follow any flicker that the brief ones could show.
_SHORT_ENOUGH = 48
_FEWEST_BINS = 32
_SURE = 4.0  # standard deviations


class Hidden(NamedTuple):
    """The beam's whole `variance` and the part `within` a bin, over the square of its mean."""

    variance: float
    within: float


def may_hide_flicker(trace: Trace) -> bool:
    return bool(trace.visits.sum() > _SHORT_ENOUGH * len(trace.visits))


def hidden_flicker(trace: Trace, brief: Trace) -> Hidden | None:
    """What `brief` bins of the same visits show, if the beam surely varies within `trace`'s."""
    bins = len(brief.lam)
    span = round(bins / len(trace.lam))
    mean, variance, _ = trace_moments(brief)
    if mean is None or variance is None or span < 2 or bins < _FEWEST_BINS:
        return None
    change = brief.lam / mean - 1
    weighted = change * brief.visits / brief.visits.mean()
    # The mean covariance of two brief bins in one long one is the variance of the long ones.
    lags = sum(
        (span - lag) * float(weighted[:-lag] @ change[lag:]) / (bins - lag)
        for lag in range(1, span)
    )
    within = variance - (span * variance + 2 * lags) / span**2
    sd = float(weighted @ change) / bins / math.sqrt(bins)
    return Hidden(variance, within) if within > _SURE * sd else None
