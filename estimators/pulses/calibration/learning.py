"""The pulse, the noise and the coupling, learned in turns with the pulses they help to find."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.pulses.calibration import records as cutting
from estimators.pulses.calibration.arrivals import singles
from estimators.pulses.calibration.finder import Finder, Fitted
from estimators.pulses.calibration.level import Droop
from estimators.pulses.calibration.noise import Noise, measure_noise
from estimators.pulses.calibration.pileup import PILED_UP
from estimators.pulses.calibration.result import TOO_NARROW, Unresolved
from estimators.pulses.calibration.shape import Shape, Singles, fit_shape, misfit
from estimators.pulses.calibration.survey import FEWEST_PULSES, Survey
from estimators.pulses.detector import Detector
from estimators.pulses.response import FINE_WIDTH, Response

# Until the electron height is known, the survey's tall pulses are taken to be this many.
_TALL_ELECTRONS = 4.0
# The error of the survey's shape, and the least error assumed of any, over the pulse's height.
_FIRST_DEPARTURE, _LEAST_DEPARTURE = 0.05, 0.002
# Early rounds use fewer pulses. Rounds go on until the width changes by less than this share.
_EARLY_PULSES, _LATE_PULSES = 3000, 12000
_FEWEST_ROUNDS, _MOST_ROUNDS, _SETTLED = 3, 10, 0.003
# Coupling faster than this many time constants a width would be a part of the pulse's shape.
_FASTEST_COUPLING = 0.3
# Noise below this share of the tall pulses is no pile of such pulses, whatever it grows with.
_LOUD = 0.05
# In working samples: the longest row, the most that are fitted at a time, and in one round.
ROW, _BATCH, _ROUND_SAMPLES = 2**16, 2**18, 2**22


class Learned(NamedTuple):
    """`finder.response.detector` holds the figures, but its electron height is a mere unit.

    `singles` are the pulses that gave the shape, as fitted with the `previous` finder.
    `width_error` is relative. `density` is pulses per sample.
    """

    finder: Finder
    previous: Finder
    singles: Singles
    noise: Noise
    width_error: float
    coupling_error_s: float
    density: float


def fit_rows(finder: Finder, rows: list[Array]) -> Iterator[Fitted]:
    return map(finder.fit, cutting.batches(rows, _BATCH * finder.response.decimation))


def learn(records: list[Array], sample_rate_hz: float, first: Survey) -> Learned:
    unit = first.height / _TALL_ELECTRONS / (2 if first.crowded else 1)
    detector = Detector(
        polarity=first.polarity,
        baseline=first.baseline,
        noise=first.noise,
        electron_height=unit,
        height_spread=0,
        pulse_width_s=first.shape.width / sample_rate_hz,
        sample_rate_hz=sample_rate_hz,
        resolution=first.resolution,
        pulse=tuple(first.shape.values),
    )
    finder = _finder(detector, _FIRST_DEPARTURE, 1.0 if first.crowded else 0.0)
    factor = finder.response.decimation
    rows, samples, settled = cutting.cut(records, ROW * factor), _BATCH * factor * 1.0, False
    for done in range(1, _MOST_ROUNDS + 1):
        last = settled or done == _MOST_ROUNDS
        while True:
            few = cutting.spread_out(rows, min(samples, _ROUND_SAMPLES * factor))
            fits = list(fit_rows(finder, few))
            pulses, used = sum(len(fit.train.time) for fit in fits), sum(map(len, few))
            if pulses >= _EARLY_PULSES / 10 or samples >= _ROUND_SAMPLES * factor or few is rows:
                break
            samples *= 4
        learned = _learn_from(finder, fits, cut_undershoot=done == 1)._replace(
            density=pulses / used
        )
        loud = learned.noise.deviation > _LOUD * np.median(learned.singles.height)
        if learned.noise.shot and loud and not first.bottomed > 0.02:
            raise Unresolved(PILED_UP)
        if last:
            return learned
        old, new = finder.response.detector, learned.finder.response.detector
        change = abs(math.log(new.pulse_width_s / old.pulse_width_s))
        settled = done >= _FEWEST_ROUNDS - 1 and change < max(_SETTLED, 2 * learned.width_error)
        settled &= math.isclose(old.coupling_time_s or 0, new.coupling_time_s or 0, rel_tol=0.05)
        settled &= math.isclose(old.noise, new.noise, rel_tol=0.05, abs_tol=0.005 * unit)
        wanted = _LATE_PULSES if settled or done == _MOST_ROUNDS - 1 else _EARLY_PULSES
        finder, samples = learned.finder, wanted / learned.density
    raise AssertionError("the last round returns")


def _finder(detector: Detector, departure: float, overlap: float) -> Finder:
    assert detector.sample_rate_hz is not None
    try:
        return Finder(Response(detector, detector.sample_rate_hz, FINE_WIDTH), departure, overlap)
    except ValueError:
        raise Unresolved(TOO_NARROW) from None


def _learn_from(finder: Finder, fits: list[Fitted], cut_undershoot: bool) -> Learned:
    response, detector, old = finder.response, finder.response.detector, finder.template.shape
    noise = measure_noise(finder, fits)
    parts = [singles(finder, fit, 1 / len(fits)) for fit in fits]
    lone = Singles(*map(np.concatenate, zip(*parts, strict=True)))
    if noise is None or len(lone.height) < FEWEST_PULSES:
        raise Unresolved(
            f"only {len(lone.height)} pulses stand clear of the others, on a quiet baseline; lower "
            "the current to about 0.04 pA, or record for longer",
            more_data_may_help=True,
        )
    sound, _, _, quiet, pulses = np.sum([fit.tally for fit in fits], axis=0)
    overlap = pulses / sound * response.width
    working_noise = max(math.hypot(noise.working, finder.rounding), 0.3 * response.noise)
    departure, usual = misfit(lone, old, working_noise)
    lone = lone.only(usual)
    shape, width_error = fit_shape(
        _evenly_phased(lone, old), old.width, working_noise, departure, overlap
    )
    baseline, coupling, coupling_error = _level_and_coupling(finder, fits)
    if cut_undershoot or coupling or quiet < 0.2 * sound:
        # AC coupling must get its chance to explain an undershoot, before the shape takes it in.
        shape = shape.positive_part()
    working_s = response.decimation / response.sample_rate_hz
    detector = replace(
        detector,
        baseline=detector.baseline + detector.polarity * detector.electron_height * baseline,
        noise=min(noise.deviation, 9.9) * detector.electron_height,
        noise_spectrum=tuple(noise.spectrum),
        pulse_width_s=shape.width * working_s,
        pulse=tuple(shape.values),
        coupling_time_s=working_s / coupling if coupling else None,
    )
    better = _finder(detector, max(departure, _LEAST_DEPARTURE), overlap)
    error_s = working_s * coupling_error / coupling**2 if coupling else 0.0
    return Learned(better, finder, lone, noise, width_error, error_s, 0.0)


def _evenly_phased(lone: Singles, shape: Shape) -> Singles:
    """Correct the times and heights of pulses so narrow that a wrong shape fits them as well.

    What tells the right shape is that particles know nothing of the digitiser's clock: their
    phases are uniform, and their heights do not depend on them.
    """
    count = len(lone.height)
    if shape.width > 4 or count < 200:
        return lone
    phase = -lone.times[:, 0] % 1
    even = (np.argsort(np.argsort(phase, kind="stable")) + 0.5) / count
    shift = even - phase
    waves = np.stack([np.cos(2 * np.pi * even), np.sin(2 * np.pi * even)], axis=1)
    size = np.log(lone.height / np.exp(np.log(lone.height).mean()))
    amounts = 2 * size @ waves / count
    # Shrunk by what chance alone would give.
    amounts *= max(1 - 3 * (4 * size.var() / count) / max(amounts @ amounts, 1e-30), 0)
    times = lone.times - (shift - shift.mean())[:, None]
    return lone._replace(times=times, height=lone.height * np.exp(-waves @ amounts))


def _level_and_coupling(finder: Finder, fits: list[Fitted]) -> tuple[float, float, float]:
    """Return the baseline from the detector's own, and the coupling's rate with its error."""
    response, detector = finder.response, finder.response.detector
    working_s = response.decimation / response.sample_rate_hz
    undone = working_s / detector.coupling_time_s if detector.coupling_time_s else 0.0
    parts = []
    for fit in fits:
        level = fit.baseline + fit.residual
        parts.append(Droop.of(level, fit.signal - level, fit.quiet, finder.block, undone))
    droop = Droop(*map(np.concatenate, zip(*parts, strict=True)))
    rate, error, slope = droop.fit(undone, finder.block)
    if not rate and not undone:
        total = sum(float((fit.baseline * fit.quiet).sum(dtype=float)) for fit in fits)
        return total / sum(float(fit.quiet.sum(dtype=float)) for fit in fits), 0.0, 0.0
    if not rate:
        return 0.0, 0.0, 0.0
    # Behind a capacitor the baseline is where the signal settles. The level between the pulses
    # creeps towards it, or once the coupling is undone, away from a wrong guess at it.
    if undone:
        settled = slope / rate
    else:
        mean = np.mean(np.concatenate([fit.signal[fit.weight > 0] for fit in fits]), dtype=float)
        settled = float(mean)
    return settled, min(rate, _FASTEST_COUPLING / response.width), error
