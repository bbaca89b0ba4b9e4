"""A detector's table for wide emission, and for the gain and spread that the scan has shown."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.emission import MOST_EXCESS
from estimators.pulses.detector import Detector
from estimators.pulses.equations import SCORES, Table, interpolate
from estimators.pulses.simulation import DEPARTURES, simulate
from estimators.pulses.table import response_of, table_from, table_of

# The values of log(1 + b) that wide emission is simulated at, each when it is first needed.
_KNOTS = (0.0, 0.28, 0.56, 0.84, 1.2, math.log1p(MOST_EXCESS))
_GAIN = list(DEPARTURES).index("gain")


class Refit(NamedTuple):
    """The electron height over the detector's, and the spread of the heights.

    With those alone, each of the table's scores would read its `offsets` on the fitted visits.
    """

    gain: float
    spread: float
    offsets: tuple[float, ...] = (0.0,) * SCORES


class _Knot(NamedTuple):
    """`slopes` are those of the mean sums in gain and spread, per electron, on these `axes`."""

    table: Table
    axes: tuple[Array, Array]
    slopes: Array


@functools.lru_cache(maxsize=3)
def wide_table_of(
    detector: Detector, sample_rate_hz: float, n: int, excess: float, refit: Refit | None = None
) -> Table:
    """Interpolate between the two nearest of `_KNOTS`, for an `excess` above 0."""
    place = float(np.interp(math.log1p(excess), _KNOTS, range(len(_KNOTS))))
    below = min(int(place), len(_KNOTS) - 2)
    share, above = place - below, _knot_of(detector, sample_rate_hz, n, below + 1)
    if below:
        low, _, slopes = _knot_of(detector, sample_rate_hz, n, below)
    else:
        low, slopes = table_of(detector, sample_rate_hz, n), above.slopes
    table = _between(low, above.table, np.float32(share))
    if refit is None:
        return table
    steps = np.array([refit.gain - 1, refit.spread - detector.height_spread])
    change = steps @ (slopes + share * (above.slopes - slopes))
    _recentre(table.nodes, interpolate(change, above.axes, table.axes))
    table.nodes["bias"] += np.array(refit.offsets, np.float32) * table.nodes["information"]
    # The detector's errors were fitted with the excess, whose own error now stands for them.
    table.nodes["sensitivity"][..., [name != "excess" for name in DEPARTURES]] = 0.0
    return table._replace(area=table.area * refit.gain)


def _between(low: Table, high: Table, share: np.float32) -> Table:
    first, second = low.nodes, high.nodes
    nodes = ((1 - share) * first.view("f4") + share * second.view("f4")).view(first.dtype)
    # It is what the scores read that is mixed, or the better informed table would count for more.
    weights = (1 - share) / first["information"], share / second["information"]
    information = nodes["information"] = 1 / (weights[0] + weights[1])
    before, after = (weight * information for weight in weights)
    nodes["bias"] = before * first["bias"] + after * second["bias"]
    nodes["scores"] = before[..., None] * first["scores"] + after[..., None] * second["scores"]
    return low._replace(nodes=nodes)


def _recentre(nodes: Array, change: Array) -> None:
    """Give each form mean zero again, now that every electron adds `change` more to the sums."""
    change = (change * (nodes["rate"] * nodes["eta"])[..., None]).astype(np.float32)
    nodes["step"][..., 0] -= np.einsum("ijs,ijs->ij", nodes["step"], change)
    nodes["scores"][..., 0] -= np.einsum("ijks,ijs->ijk", nodes["scores"], change)


@functools.lru_cache(maxsize=len(_KNOTS))
def _knot_of(detector: Detector, sample_rate_hz: float, n: int, knot: int) -> _Knot:
    response = response_of(detector, sample_rate_hz)
    simulated = simulate(response, n / response.decimation, excess=math.expm1(_KNOTS[knot]))
    slopes = np.stack([simulated.sensitivity[:, :, _GAIN], simulated.by_spread], axis=2)
    slopes /= np.outer(simulated.rates, simulated.yields)[..., None, None]
    axes = np.log(simulated.rates), np.log(simulated.yields)
    return _Knot(table_from(simulated, response, n), axes, slopes)
