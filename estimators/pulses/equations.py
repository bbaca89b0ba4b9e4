"""Estimating equations for a visit's sums, by the generalised method of moments.

At each particle rate and yield, the simulated sums give the linear combinations that best measure
the yield, the beam, and each way in which the detector may differ from its file. These are
interpolated onto a grid so fine that a kernel need only look up the nearest node.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from estimators.compiled.jit import Array
from estimators.pulses.detector import Detector
from estimators.pulses.simulation import DEPARTURES, Simulated
from estimators.pulses.sums import HEIGHT, SAMPLES, SIZE

# Nodes are this far apart in the logarithms of rate and yield.
STEP = 0.06
# What the scores measure: the logarithm of the rate, then the departures that can be checked.
# The emission's excess looks almost like a higher gain, so the check of either trusts the other.
CHECKS = ("gain", "width", "noise", "excess", "dark")
_TRUSTED = {"excess": ("gain", "dark"), "dark": ("gain",)}
SCORES = 1 + len(CHECKS)
# The grid reaches this many halvings below the simulated rates, where pulses no longer overlap.
_HALVINGS = 7
# However well a detector was calibrated, the equations allow for it to drift this far.
_DRIFT = {
    "gain": 0.01,
    "width": 0.004,
    "noise": 0.06,
    "baseline": 0.015,
    "excess": 0.0,
    "dark": 0.0,
}
# And they allow for no more than this. A change of gain looks almost like one of yield, and
# equations that try to tell the two apart have false roots. What is left goes into the error bars.
_MOST = {"gain": 0.01, "width": 0.015, "noise": 0.5, "baseline": 0.015, "excess": 0.0, "dark": 0.0}
# How well the baseline is followed, in electron heights, and the relative errors of the width and
# the noise in a file that states none.
_BASELINE_ERROR, _WIDTH_ERROR, _NOISE_ERROR = 0.005, 0.02, 0.05
# Such an error is shared by all visits, so it counts as much as if so many were averaged.
_YIELD_VISITS, _BEAM_VISITS = 16, 100
# A calibration fits the electron height together with its spread, and an error of one is made up
# for by the other. The sums then miss their expectations by only about this share of that error.
_UNCOMPENSATED, _LEAST_GAIN_ERROR = 0.2, 0.02
# Keeps combinations that are nearly constant in the simulation from being trusted.
_RIDGE, _SPLINE_WEIGHT = 1e-3, 500.0
# Making an interpolated form exact may multiply its variance by this.
_NOISY = 3.0

# A form is multiplied with a visit's statistics, and has mean zero at its node. `step` is per
# sample, and estimates how far ln(eta) is from the node's; the variance of that is `variance`,
# and it follows ln(rate) with `slope`. `scores` are scaled as those of a likelihood, so their
# variance per sample is `information`. `sensitivity` is how far ln(rate) is misread for each
# departure.
# `search` and `yield_fit` read the first five fields by position, so their order is fixed.
NODE = np.dtype(
    [
        ("step", "f4", SIZE),
        ("rate", "f4"),
        ("eta", "f4"),
        ("variance", "f4"),
        ("slope", "f4"),
        ("scores", "f4", (SCORES, SIZE)),
        ("information", "f4", SCORES),
        ("bias", "f4", SCORES),
        ("sensitivity", "f4", len(DEPARTURES)),
    ]
)


class Table(NamedTuple):
    """`nodes[i, j]` is at ln(rate) = `first_rate + i STEP` and ln(eta) = `first_yield + j STEP`.

    Rates are particles per working sample, of which a visit of `n` samples has `visit_samples`.
    One electron adds `area` to the summed height, and noise adds `quiet` to its variance in
    each sample.
    """

    nodes: Array
    first_rate: float
    first_yield: float
    n: float
    visit_samples: float
    area: float
    quiet: float

    @property
    def axes(self) -> tuple[Array, Array]:
        rates, yields = (STEP * np.arange(size) for size in self.nodes.shape)
        return self.first_rate + rates, self.first_yield + yields


def errors_of(detector: Detector) -> Array:
    """Return how far each of DEPARTURES may be from the detector's figures."""

    def relative(name: str, usual: float) -> float:
        figure = getattr(detector, name)
        return (
            min(detector.uncertainty.get(name, usual * figure) / figure, 1.0) if figure else usual
        )

    gain = detector.scale_error
    if "height_spread" in detector.uncertainty:
        gain = min(gain, max(_UNCOMPENSATED * gain, _LEAST_GAIN_ERROR))
    errors = {
        "gain": gain,
        "width": relative("pulse_width_s", _WIDTH_ERROR),
        "noise": relative("noise", _NOISE_ERROR),
        "baseline": _BASELINE_ERROR,
        "excess": 0.0,  # It is learned, and has an error of its own.
        "dark": 0.0,
    }
    return np.array([errors[name] for name in DEPARTURES])


def solve(simulated: Simulated, n: int, visit_samples: float, area: float, errors: Array) -> Table:
    """Return the equations, as yet without their bias, for figures with these `errors_of`."""
    rates, mean, covariance, sensitivity, ripple = _moments(simulated, area)
    coarse = np.log(rates), np.log(simulated.yields)
    fine = tuple(np.arange(axis[0], axis[-1], STEP) for axis in coarse)

    def refined(values: Array) -> Array:
        return interpolate(values, coarse, fine)

    _, coarse_slopes = _smooth(mean, coarse, coarse)
    fine_mean, slopes = _smooth(mean, coarse, fine)
    least, most = ([limit[name] for name in DEPARTURES] for limit in (_DRIFT, _MOST))
    allowed = np.clip(errors, least, most)
    likely = np.concatenate([sensitivity * allowed[:, None], ripple[..., None, :]], axis=-2)
    shared = likely.swapaxes(-1, -2) @ likely * visit_samples
    # A statistic that saturates hardly varies, so it would be trusted far beyond what interpolation
    # knows of its mean. Two orders of spline show how much that is.
    spline_error = np.square(_smooth(mean, coarse, coarse, 5)[1] - coarse_slopes).sum(axis=-2)
    floor = (
        _RIDGE * np.einsum("...ii->...i", covariance)
        + _SPLINE_WEIGHT * visit_samples * spline_error
        + 1e-6
    )
    own = covariance + np.eye(SIZE - 1) * floor[..., None]

    def best(directions: Array, visits: int) -> Array:
        return _least_variance(own + visits * shared, directions)

    def variance(forms: Array) -> Array:
        return np.exp(refined(np.log(np.einsum("...ki,...ij,...kj->...k", forms, own, forms))))

    yield_form = best(coarse_slopes[..., 1:, :], _YIELD_VISITS)
    beam_forms = best(coarse_slopes, _BEAM_VISITS)

    def check_form(name: str) -> Array:
        trusted = _TRUSTED.get(name, ("excess", "dark"))
        names = [name, *(other for other in DEPARTURES if other not in (name, *trusted))]
        own_slopes = sensitivity[..., [list(DEPARTURES).index(each) for each in names], :]
        return best(np.concatenate([own_slopes, coarse_slopes], axis=-2), 0)[..., 0, :]

    check_forms = np.stack([check_form(name) for name in CHECKS], axis=-2)
    # Interpolated forms are only nearly blind to what they should ignore, so that is made exact.
    step = _dual(refined(yield_form), slopes[..., 1:, :])[..., 0, :]
    duals = _stable_dual(refined(beam_forms), slopes, refined(own + _BEAM_VISITS * shared))
    checks = refined(check_forms)
    checks -= checks @ slopes.swapaxes(-1, -2) @ duals
    information = 1 / variance(np.concatenate([beam_forms[..., :1, :], check_forms], axis=-2))
    scores = np.concatenate([duals[..., :1, :], checks], axis=-2) * information[..., None]

    nodes = np.zeros(step.shape[:2], NODE)
    nodes["rate"], nodes["eta"] = np.exp(fine[0])[:, None], np.exp(fine[1])
    nodes["step"] = _centred(step, fine_mean)
    nodes["variance"] = variance(yield_form)[..., 0]
    nodes["slope"] = -np.sum(step * slopes[..., 0, :], axis=-1)
    nodes["scores"] = _centred(scores, fine_mean[..., None, :])
    nodes["information"] = information
    nodes["sensitivity"] = refined(
        np.einsum("...i,...di->...d", beam_forms[..., 0, :], sensitivity)
    )
    quiet = float(simulated.empty[:, HEIGHT].var(dtype=np.float64)) / simulated.piece_samples
    return Table(nodes, float(fine[0][0]), float(fine[1][0]), float(n), visit_samples, area, quiet)


def interpolate(values: Array, known: tuple[Array, ...], wanted: tuple[Array, ...]) -> Array:
    """Interpolate linearly along the first two axes, keeping the end values beyond the ends."""
    for axis in (0, 1):
        places = wanted[axis].clip(known[axis][0], known[axis][-1])
        values = make_interp_spline(known[axis], values, k=1, axis=axis)(places)
    return values


def _moments(simulated: Simulated, area: float) -> tuple[Array, ...]:
    """Return the rates, and per sample the statistics' means, covariances and two slopes."""

    def per_sample(pieces: Array) -> tuple[Array, Array]:
        values = pieces[..., SAMPLES + 1 :]
        mean = values.mean(axis=-2, dtype=np.float64)
        centred = values - mean[..., None, :].astype(np.float32)
        covariance = (centred.swapaxes(-1, -2) @ centred).astype(np.float64) / values.shape[-2]
        return mean / simulated.piece_samples, covariance / simulated.piece_samples

    mean, covariance = per_sample(simulated.pieces)
    sensitivity = simulated.sensitivity[..., SAMPLES + 1 :]
    empty_mean, empty_covariance = per_sample(simulated.empty)
    empty_sensitivity = simulated.empty_sensitivity[..., SAMPLES + 1 :]
    shares = 2.0 ** np.arange(-_HALVINGS, 0)

    def extended(values: Array, empty: Array) -> Array:
        thinned = [empty + share * (values[0] - empty) for share in shares]
        return np.concatenate([thinned, values])

    overlap = 0.5 * (mean[1] + empty_mean) - mean[0]
    rates = np.append(simulated.rates[0] * shares, simulated.rates)
    mean = extended(mean, empty_mean)
    mean[:_HALVINGS] += (shares * (shares - 1))[:, None, None] * overlap
    mean[..., HEIGHT - 1] = area * np.outer(rates, simulated.yields)
    covariance = extended(covariance, empty_covariance)
    ripple = extended(simulated.ripple[..., SAMPLES + 1 :], np.zeros(SIZE - 1))
    return rates, mean, covariance, extended(sensitivity, empty_sensitivity), ripple


def _smooth(
    mean: Array, known: tuple[Array, ...], wanted: tuple[Array, ...], degree: int = 3
) -> tuple[Array, Array]:
    """Return the means at the wanted nodes, and their slopes in ln(rate) and ln(eta)."""
    # Means that grow as powers are straight in logarithms. The offset lets them vanish.
    offset = np.where(np.arange(SIZE - 1) == HEIGHT - 1, 0.0, 0.02)
    along_rates = make_interp_spline(known[0], np.log(mean + offset), degree, axis=0)

    def spline(rate_order: int, yield_order: int) -> Array:
        columns = along_rates(wanted[0], rate_order)
        return make_interp_spline(known[1], columns, degree, axis=1)(wanted[1], yield_order)

    level = np.exp(spline(0, 0))
    return level - offset, np.stack([level * spline(1, 0), level * spline(0, 1)], axis=-2)


def _dual(forms: Array, directions: Array) -> Array:
    """Recombine forms so that each reads 1 along its own direction and 0 along the others."""
    return np.linalg.solve(forms @ directions.swapaxes(-1, -2), forms)


def _least_variance(covariance: Array, directions: Array) -> Array:
    """The forms of least variance that each measure one direction and ignore the others."""
    weighed = np.linalg.solve(covariance, directions.swapaxes(-1, -2))
    return _dual(weighed.swapaxes(-1, -2), directions)


def _stable_dual(forms: Array, directions: Array, covariance: Array) -> Array:
    """Where statistics saturate, `_dual` can make the first form noisy. It is then solved anew."""
    duals = _dual(forms, directions)
    both = np.stack([forms[..., 0, :], duals[..., 0, :]], axis=-2)
    variances = np.sum(both @ covariance * both, axis=-1)
    noisy = variances[..., 1] > _NOISY * variances[..., 0]
    duals[noisy] = _least_variance(covariance[noisy], directions[noisy])
    return duals


def _centred(forms: Array, mean: Array) -> Array:
    """Put in front the weight on the number of samples that gives a form mean zero."""
    return np.concatenate([-np.sum(forms * mean, axis=-1, keepdims=True), forms], axis=-1)
