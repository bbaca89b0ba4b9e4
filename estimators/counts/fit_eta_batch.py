"""The maximum-likelihood yield of visits whose dose is known: the paper's DT|lam.

The visits do not depend on each other, so a batch takes its Newton steps side by side in vector
registers. The few that have not settled by then go through the careful iteration of `fit_eta`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.compiled.threads import in_parts
from estimators.compiled.vector_math import exp, log
from estimators.counts.batch import BATCH, columns, expand_all, expansion_in, load_visit
from estimators.counts.derivatives import (
    YieldFit,
    differentiate,
    s_slope_at,
    yield_information,
)
from estimators.counts.fit_eta import (
    LAST_STEP,
    bounded_lam,
    first_guess,
    fit_yield,
    is_last_step,
    may_have_two_peaks,
)
from estimators.counts.histograms import ETA_MAX, Histograms, is_saturated
from estimators.counts.likelihood import (
    REACH,
    excess_of,
    particle_moments,
    table_for,
    zero_exponent,
)

_STEPS = 3
# Fewer visits are not worth handing to another thread.
_LEAST_PART = 4096
# Wide emission adds a relative variance of b / particles, so a yield that came out low by chance
# would get too small an error bar. The variance is raised by this multiple of that, which was found
# by simulation, up to a limit.
_SKEW = 7.0
_MOST_WIDENING = 4.0


_SPACE = np.dtype(
    columns("lam", "lam_sd", "log_rate", "eta", "eta_sd", "step", "variance", "unseen")
)


def new_space() -> Array:
    """Return working space for `fit_batch`."""
    return np.zeros(1, _SPACE)


class Yields(NamedTuple):
    """Each visit's dose, its yield, and their standard deviations."""

    lam: Array
    lam_sd: Array
    eta: Array
    eta_sd: Array


def eta_given_lam(
    histograms: Histograms, lam: Array, lam_sd: Array | None = None, excess: float = 0.0
) -> tuple[Array, Array]:
    """Return each visit's yield and its standard deviation, given the dose over its `samples`.

    `lam_sd` is the dose's own uncertainty, and `excess` the emission's. Visits without samples or
    without a dose give NaN.
    """
    lam = np.array(lam, np.float64).ravel()
    lam_sd = np.zeros(len(lam)) if lam_sd is None else np.array(lam_sd, np.float64).ravel()
    if not len(lam) == len(lam_sd) == histograms.visits:
        raise ValueError(f"{histograms.visits} visits need as many doses, not {len(lam)}")
    eta, eta_sd = np.full(len(lam), np.nan), np.full(len(lam), np.nan)
    fit_missing(histograms, Yields(lam, lam_sd, eta, eta_sd), excess)
    return eta, eta_sd


def fit_missing(histograms: Histograms, yields: Yields, excess: float) -> None:
    """Fit the visits whose `eta_sd` is NaN."""
    table = table_for(excess)

    def fit(first: int, stop: int) -> None:
        _fit_missing(table, histograms, first, stop, new_space(), yields)

    in_parts(fit, histograms.visits, _LEAST_PART)


@kernel
def _fit_missing(
    table: Array, histograms: Histograms, begin: int, stop: int, space: Array, yields: Yields
) -> None:
    lanes, (lam, lam_sd, eta, eta_sd) = space[0], yields
    count = 0
    for visit in range(begin, stop):
        k = np.uint64(visit)
        if math.isnan(eta_sd[k]) and not math.isnan(lam[k]):
            load_visit(lanes, count, histograms, visit)
            lanes["lam"][count], lanes["lam_sd"][count] = lam[k], lam_sd[k]
            count += 1
        if count == BATCH or (count and visit == stop - 1):
            fit_batch(table, histograms, count, space, np.bool_(True))
            for j in range(count):
                k = np.uint64(lanes["visit"][j])
                eta[k], eta_sd[k] = lanes["eta"][j], lanes["eta_sd"][j]
            count = 0


@kernel
def fit_batch(
    table: Array, histograms: Histograms, count: int, space: Array, fresh: np.bool_
) -> None:
    """Fill the columns `eta` and `eta_sd` of `count` loaded visits from `lam` and `lam_sd`.

    A batch that is not `fresh` was fitted just before, at other doses, and keeps its expansions.
    """
    lanes = space[0]
    fit_side_by_side(table, histograms, count, space, fresh)
    for j in range(count):
        k = lanes["visit"][j]
        if math.isnan(lanes["eta_sd"][j]) or is_saturated(histograms, k):
            found = _fit_one(table, histograms, k, lanes["lam"][j], lanes["lam_sd"][j])
            lanes["eta"][j], lanes["eta_sd"][j] = found


@kernel
def fit_side_by_side(
    table: Array, histograms: Histograms, count: int, space: Array, fresh: np.bool_
) -> None:
    """The quick part of `fit_batch`, which leaves NaN in `eta_sd` where it has not settled."""
    lanes, excess = space[0], excess_of(table)
    _guess(space, fresh, excess)
    if fresh:
        expand_all(lanes, table, histograms, count)
    for _ in range(_STEPS):
        _step(space, excess)
    _add_error_bars(space, excess)


@kernel
def _guess(space: Array, fresh: np.bool_, excess: float) -> None:
    lanes = space[0]
    for j in range(BATCH):
        total, samples = lanes["total"][j], lanes["samples"][j]
        lam = lanes["lam"][j] = bounded_lam(lanes["lam"][j], samples)
        eta = lanes["eta"][j] = first_guess(total, lanes["hits"][j], samples, lam, excess)
        log_rate = lanes["log_rate"][j] = log(lam / samples)
        u = log_rate - zero_exponent(eta, excess)
        lanes["u"][j] = (0.0 if math.isnan(u) else u) if fresh else lanes["u"][j]


@kernel
def _step(space: Array, excess: float) -> None:
    """Take one Newton step in every lane. Where the likelihood is not concave, it is NaN."""
    lanes = space[0]
    for j in range(BATCH):
        e = expansion_in(lanes, j)
        eta, lam = lanes["eta"][j], lanes["lam"][j]
        s, s_slope = zero_exponent(eta, excess), s_slope_at(eta, excess)
        mean, variance = particle_moments(e, lanes["log_rate"][j] - s)
        unseen = exp(-s)
        d = differentiate(YieldFit(eta, mean, variance, unseen, s_slope), lanes["total"][j], lam)
        step = d.residual / (d.residual_slope if d.residual_slope > 0 else math.nan)
        lanes["eta"][j], lanes["step"][j] = eta + step, step
        lanes["variance"][j], lanes["unseen"][j] = variance, unseen


@kernel
def _add_error_bars(space: Array, excess: float) -> None:
    """Give each lane its error bar, or NaN if it has not settled on the only peak."""
    lanes = space[0]
    for j in range(BATCH):
        eta, total, lam = lanes["eta"][j], lanes["total"][j], lanes["lam"][j]
        u, s_slope = lanes["log_rate"][j] - zero_exponent(eta, excess), s_slope_at(eta, excess)
        fit = YieldFit(eta, 0.0, lanes["variance"][j], lanes["unseen"][j], s_slope)
        error = yield_error(fit, total, lam, lanes["lam_sd"][j], excess)
        settled = is_last_step(lanes["step"][j], eta, LAST_STEP)
        settled &= (abs(u - lanes["u"][j]) <= REACH) & (eta < ETA_MAX)
        settled &= not may_have_two_peaks(total, lanes["hits"][j], lam)
        lanes["eta_sd"][j] = error if settled else math.nan


@kernel
def _fit_one(
    table: Array, histograms: Histograms, k: int, dose: float, dose_sd: float
) -> tuple[float, float]:
    if histograms.samples[k] == 0 or math.isnan(dose):
        return math.nan, math.nan
    lam = bounded_lam(dose, histograms.samples[k])
    if histograms.total[k] == 0:
        # Half the yield that would leave 5 % of visits empty. Below three particles none does.
        return 0.0, -0.5 * math.log(max(1.0 - 3.0 / lam, 1e-4))
    fit = fit_yield(table, histograms, k, lam, math.log(lam / histograms.samples[k]))
    return fit.eta, yield_error(fit, histograms.total[k], lam, dose_sd, excess_of(table))


@kernel(inline=True)
def yield_error(fit: YieldFit, total: float, lam: float, lam_sd: float, excess: float) -> float:
    """Return the yield's standard deviation, with what the dose's `lam_sd` carries into it."""
    d = differentiate(fit, total, lam)
    variance = 1.0 / yield_information(d)
    carried = d.coupling * variance * lam_sd
    variance *= 1.0 + min(_SKEW * excess * fit.eta / total, _MOST_WIDENING)
    return math.sqrt(variance + carried * carried)
