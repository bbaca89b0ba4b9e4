"""A detector's table: its estimating equations, corrected by trying them on simulated visits."""

from __future__ import annotations

import contextlib
import functools
import math

import numpy as np

from estimators.compiled.jit import Array
from estimators.pulses.detector import Detector
from estimators.pulses.equations import SCORES, Table, errors_of, interpolate, solve
from estimators.pulses.evidence import Memory, mean_scores
from estimators.pulses.response import FWHM_PER_SIGMA, Response
from estimators.pulses.simulation import SAMPLES_PER_NODE, Simulated, simulate
from estimators.units import amperes

# Visits tried at each node, and the most pieces in one. A longer visit's bias is no larger.
_VISITS, _MOST_PIECES = 2048, 32
# The guess of the rate is moved by this much to measure how the beam's score follows it.
_NUDGE = 0.12
# A detector is rated at this yield, with visits of so many pulse widths.
_RATED_YIELD, _RATED_WIDTHS = 4.0, 12.5


@functools.lru_cache(maxsize=4)
def response_of(detector: Detector, sample_rate_hz: float) -> Response:
    return Response(detector, sample_rate_hz)


@functools.lru_cache(maxsize=4)
def table_of(detector: Detector, sample_rate_hz: float, n: int) -> Table:
    """Return the table for visits of `n` samples. It takes about a second, so it is kept."""
    return tabulate(response_of(detector, sample_rate_hz), n)


def useful_currents(detector: Detector, sample_rate_hz: float) -> tuple[float, float]:
    """Return the currents, in pA, up to which a half and a tenth of the beam's information is kept.

    The whole is what an ideal counter of particles has. Zero means that no current keeps as much.
    """
    response = response_of(detector, sample_rate_hz)
    n = max(round(_RATED_WIDTHS * response.width), 32) * response.decimation
    table = tabulate(response, n, SAMPLES_PER_NODE // 2)
    rates, yields = map(np.exp, table.axes)
    share = table.nodes["information"][:, yields.searchsorted(_RATED_YIELD), 0] / rates
    currents = amperes(rates, response.decimation / sample_rate_hz) * 1e12
    good, limit = (float(currents[share >= least].max(initial=0.0)) for least in (0.5, 0.1))
    return good, limit


def tabulate(response: Response, n: int, samples: int = SAMPLES_PER_NODE) -> Table:
    return table_from(simulate(response, n / response.decimation, samples), response, n)


def table_from(simulated: Simulated, response: Response, n: int) -> Table:
    visit_samples = n / response.decimation
    area = response.wide.width / FWHM_PER_SIGMA * math.sqrt(2 * math.pi)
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
            rows = np.ascontiguousarray(visits[i][j][: _VISITS // 2 if nudge else None])
            mean_scores(tried, rows, math.exp(coarse[0][i] + nudge), Memory.new(), found[i, j])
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
