"""A detector's table: its estimating equations, corrected by trying them on simulated visits."""

from __future__ import annotations

import contextlib
import functools
import math

import numpy as np
from scipy.constants import elementary_charge

from estimators.compiled.jit import Array, kernel
from estimators.emission import MOST_EXCESS
from estimators.pulses.detector import Detector
from estimators.pulses.equations import SCORES, Table, errors_of, interpolate, solve
from estimators.pulses.fit import Memory, weigh_visit
from estimators.pulses.response import FWHM_PER_SIGMA, Response
from estimators.pulses.simulation import SAMPLES_PER_NODE, Simulated, simulate

# Visits tried at each node, and the most pieces in one. A longer visit's bias is no larger.
_VISITS, _MOST_PIECES = 2048, 32
# The guess of the rate is moved by this much to measure how the beam's score follows it.
_NUDGE = 0.12
# A detector is rated at this yield, with visits of so many pulse widths.
_RATED_YIELD, _RATED_WIDTHS = 4.0, 12.5
# The values of log(1 + b) that wide emission is simulated at, each when it is first needed.
_KNOTS = (0.0, 0.28, 0.56, 0.84, 1.2, math.log1p(MOST_EXCESS))


@functools.lru_cache(maxsize=4)
def response_of(detector: Detector, sample_rate_hz: float) -> Response:
    return Response(detector, sample_rate_hz)


@functools.lru_cache(maxsize=4)
def table_of(detector: Detector, sample_rate_hz: float, n: int) -> Table:
    """Return the table for visits of `n` samples. It takes about a second, so it is kept."""
    return tabulate(response_of(detector, sample_rate_hz), n)


@functools.lru_cache(maxsize=3)
def wide_table_of(detector: Detector, sample_rate_hz: float, n: int, excess: float) -> Table:
    """The same for emission with an `excess`, interpolated between the two nearest of `_KNOTS`."""
    if not excess:
        return table_of(detector, sample_rate_hz, n)
    place = float(np.interp(math.log1p(excess), _KNOTS, range(len(_KNOTS))))
    below = min(int(place), len(_KNOTS) - 2)
    low, high = (_knot_of(detector, sample_rate_hz, n, knot) for knot in (below, below + 1))
    return _between(low, high, np.float32(place - below))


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


@functools.lru_cache(maxsize=len(_KNOTS))
def _knot_of(detector: Detector, sample_rate_hz: float, n: int, knot: int) -> Table:
    if not knot:
        return table_of(detector, sample_rate_hz, n)
    return tabulate(response_of(detector, sample_rate_hz), n, excess=math.expm1(_KNOTS[knot]))


def useful_currents(detector: Detector, sample_rate_hz: float) -> tuple[float, float]:
    """Return the currents, in pA, up to which a half and a tenth of the beam's information is kept.

    The whole is what an ideal counter of particles has. Zero means that no current keeps as much.
    """
    response = response_of(detector, sample_rate_hz)
    n = max(round(_RATED_WIDTHS * response.width), 32) * response.decimation
    table = tabulate(response, n, SAMPLES_PER_NODE // 2)
    rates, yields = map(np.exp, table.axes)
    share = table.nodes["information"][:, yields.searchsorted(_RATED_YIELD), 0] / rates
    currents = rates * sample_rate_hz / response.decimation * elementary_charge * 1e12
    good, limit = (float(currents[share >= least].max(initial=0.0)) for least in (0.5, 0.1))
    return good, limit


def tabulate(
    response: Response, n: int, samples: int = SAMPLES_PER_NODE, excess: float = 0.0
) -> Table:
    visit_samples = n / response.decimation
    area = response.wide.width / FWHM_PER_SIGMA * math.sqrt(2 * math.pi)
    simulated = simulate(response, visit_samples, samples, excess)
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):
        table = solve(simulated, n, visit_samples, area, errors_of(response.detector))
        _correct(table, simulated)
        if np.isfinite(table.nodes.view(np.float32)).all():
            return table
    raise ValueError("with this detector's figures, the signal does not depend on the beam")


def _correct(table: Table, simulated: Simulated) -> None:
    """Remove the scores' bias, and rescale the beam's so that its variance equals its slope.

    Both come from fitting the yield to the same few particles that are being counted.
    """
    rates, visits = _trial_visits(simulated, table.visit_samples)
    tried = table._replace(visit_samples=float(visits[0][0, 0, 0]))
    coarse, nodes = (np.log(rates), np.log(simulated.yields)), table.nodes

    def trial(nudge: float) -> Array:
        """Return [rate, yield, (mean, mean square, mean information), score]."""
        found = np.zeros((len(rates), len(simulated.yields), 3, SCORES))
        for i, j in np.ndindex(found.shape[:2]):
            rows = visits[i][j][: _VISITS // 2 if nudge else None]
            _try_visits(tried, rows, math.exp(coarse[0][i] + nudge), Memory.new(), found[i, j])
        return found

    def remove_bias() -> Array:
        found = trial(0.0)
        bias = interpolate(found[:, :, 0] / tried.visit_samples, coarse, table.axes)
        # With fewer particles than were tried, the bias falls with their number.
        nodes["bias"] += bias * np.exp(np.minimum(table.axes[0] - coarse[0][0], 0))[:, None, None]
        return found

    remove_bias()
    mean, square, information = remove_bias().transpose(2, 0, 1, 3)[..., 0]
    slope = (trial(-_NUDGE) - trial(_NUDGE))[:, :, 0, 0] / (2 * _NUDGE)
    gain = np.clip(slope / np.maximum(square - mean**2, 1e-12), 0.05, 1.5)
    kept = np.clip(gain * slope / information, 0.02, 1.5)
    gain, kept = (interpolate(each, coarse, table.axes) for each in (gain, kept))
    nodes["scores"][..., 0, :] *= gain[..., None]
    nodes["bias"][..., 0] *= gain
    nodes["information"][..., 0] *= kept
    remove_bias()
    nodes["bias"] *= tried.visit_samples / table.visit_samples


def _trial_visits(simulated: Simulated, visit_samples: float) -> tuple[Array, list[Array]]:
    """Return rates, and for each [yield, visit, statistic], put together from the pieces."""
    size = min(max(round(visit_samples / simulated.piece_samples), 1), _MOST_PIECES)
    if size == 1:
        return simulated.rates, list(simulated.pieces)
    # Every piece is used equally often, which keeps the means exact.
    rng, count = np.random.default_rng(0), len(simulated.empty)
    rounds = math.ceil(_VISITS * size / count / 2)
    order = np.concatenate([rng.permutation(count) for _ in range(rounds)])
    order = np.resize(order, (size, math.ceil(len(order) / size)))
    visits = [pieces[:, order].sum(axis=1) for pieces in simulated.pieces]
    rates, lit = list(simulated.rates), size // 2
    # A long visit holds many particles even at the lowest rate, so lower ones are spliced.
    while lit:
        dark = simulated.empty[order[lit:]].sum(axis=0)
        visits.insert(0, dark + simulated.pieces[0][:, order[:lit]].sum(axis=1))
        rates.insert(0, simulated.rates[0] * lit / size)
        lit //= 2
    return np.array(rates), visits


@kernel
def _try_visits(table: Table, rows: Array, rate: float, memory: Memory, out: Array) -> None:
    for k in range(len(rows)):
        weigh_visit(table, rows[k], rate, memory)
        for s in range(SCORES):
            out[0, s] += memory.scores[s] / len(rows)
            out[1, s] += memory.scores[s] ** 2 / len(rows)
            out[2, s] += memory.information[s] / len(rows)
