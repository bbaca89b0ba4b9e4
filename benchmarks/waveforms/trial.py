"""One simulated scan with an analogue detector, estimated and scored."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

import estimators
from instrument_sim import Analogue, Waveforms, calibration_record, pulse_oracle, simulate_waveforms
from instrument_sim.settings import DIM_CURRENT_PA, PARTICLES_PER_PICOCOULOMB

DWELL_S, SAMPLE_RATE_HZ = 2e-6, 1e8
_BAND = 1.96

Knowledge = Literal["calibrated", "auto", "true"]


class Exposure(NamedTuple):
    """Particles per visit, and how often each pixel is visited."""

    dose: float
    frames: int

    def __str__(self) -> str:
        current_pa = self.dose / DWELL_S / PARTICLES_PER_PICOCOULOMB
        return f"{float(f'{current_pa:.2g}'):g} pA, {self.dose:g} × {self.frames}"


class Score(NamedTuple):
    """The yield's errors are over the pulse oracle's. Other measures are in per cent.

    Each image is first scaled to the true mean, by `scale` in the case of `auto`. `eta_band` is of
    the scaled yields and `unscaled_band` of those reported. A missing yield makes a figure NaN.
    The beam's figures are of the `lam_given` pixels that have one.
    """

    auto: float
    icam: float
    summed: float
    over_icam: float
    lam_rmse: float
    lam_bias: float
    lam_given: float
    eta_band: float
    unscaled_band: float
    lam_band: float
    scale: float
    height: float
    warnings: int


def scaled_error(image: np.ndarray, truth: np.ndarray) -> float:
    return _rms(image * (truth.mean() / image.mean(dtype=float)) - truth)


def _rms(error: np.ndarray) -> float:
    return math.sqrt(np.mean(np.square(error, dtype=float)))


def known_detector(
    simulated: Analogue, knowledge: Knowledge, seed: int
) -> estimators.Detector | Literal["auto"]:
    """What the estimator is told. A calibration gets the nominal current of a drifting beam."""
    if knowledge == "auto":
        return "auto"
    if knowledge == "calibrated":
        record = calibration_record(simulated, seed=seed)
        return estimators.calibrate(record, SAMPLE_RATE_HZ, DIM_CURRENT_PA * 1e-12).detector
    if simulated.measured_pulses is not None:
        raise ValueError("measured pulses have no true figures to tell: calibrate them")
    return estimators.Detector(
        polarity=simulated.polarity,
        baseline=simulated.level,
        noise=simulated.noise * simulated.electron_height,
        electron_height=simulated.electron_height,
        height_spread=simulated.spread,
        pulse_width_s=simulated.pulse_width_s,
    )


def scan(eta: np.ndarray, detector: Analogue, exposure: Exposure, seed: int) -> Waveforms:
    """The beam drifts as in the helium preset. The electron preset has the same drift."""
    dose, frames = exposure
    return simulate_waveforms(eta=eta, detector=detector, dose=dose, frames=frames, seed=seed)


def score(
    truth: Waveforms, simulated: Analogue, told: estimators.Detector | Literal["auto"]
) -> Score:
    eta = truth.eta[0]
    pooled = (values.sum(axis=0) for values in (truth.pulses, truth.heights, truth.lam))
    oracle = scaled_error(pulse_oracle(*pooled), eta)
    summed = truth.samples.mean(axis=(0, -1), dtype=float) - simulated.level

    options = {"detector": told, "dwell_s": DWELL_S}
    published = estimators.estimate(truth.samples, "icam", dose=truth.lam.mean(), **options)
    icam = scaled_error(_pooled(published), eta)
    result = estimators.estimate(truth.samples, "auto", **options)
    auto = scaled_error(_pooled(result), eta)
    scale = _pooled(result).mean(dtype=float) / eta.mean()
    band = _BAND * result.extras["eta_sd"]
    height = math.nan if told == "auto" else told.electron_height / simulated.electron_height
    return Score(
        auto=auto / oracle,
        icam=icam / oracle,
        # AC coupling takes away the mean by which the summed signal would be scaled.
        summed=math.nan if simulated.coupling_s else scaled_error(summed, eta) / oracle,
        over_icam=100 * (auto / icam - 1),
        eta_band=100 * np.mean(abs(result.eta - scale * eta) <= band),
        unscaled_band=100 * np.mean(abs(result.eta - eta) <= band),
        scale=100 * (scale - 1),
        height=100 * (height - 1),
        warnings=len(result.info["warnings"]),
        **_beam_scores(result, truth.lam),
    )


def _pooled(result: estimators.Estimate) -> np.ndarray:
    """The yield from all frames."""
    return result.extras["total"][-1] if len(result.eta) > 1 else result.eta[0]


def _beam_scores(result: estimators.Estimate, lam: np.ndarray) -> dict[str, float]:
    if result.lam is None or not (given := np.isfinite(result.lam)).any():
        return {"lam_given": 0, "lam_rmse": math.nan, "lam_bias": math.nan, "lam_band": math.nan}
    error, mean = (result.lam - lam)[given], lam[given].mean()
    return {
        "lam_given": 100 * given.mean(),
        "lam_rmse": 100 * _rms(error) / mean,
        "lam_bias": 100 * error.mean() / mean,
        "lam_band": 100 * np.mean(abs(error) <= _BAND * result.extras["lam_sd"][given]),
    }
