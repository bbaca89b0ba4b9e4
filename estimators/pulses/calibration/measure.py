"""From a stretch of signal to a detector, with the uncertainty of each figure."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from estimators.compiled.jit import Array
from estimators.pulses.calibration import pileup, refusals
from estimators.pulses.calibration import records as cutting
from estimators.pulses.calibration.advice import BRIGHT, FAR_OFF, Diagnostics, disagree
from estimators.pulses.calibration.coupling import measure_coupling, settle
from estimators.pulses.calibration.figures import FittedRecords, detector_of, fit_all
from estimators.pulses.calibration.finder import Finder
from estimators.pulses.calibration.heights import HeightFit, HeightModel, HeightSetting
from estimators.pulses.calibration.learning import Learned, learn
from estimators.pulses.calibration.result import TOO_NARROW, Calibration, Unresolved
from estimators.pulses.calibration.survey import Survey, survey
from estimators.units import particles_in

# Heights are fitted from this many standard deviations of the noise, and of what a tall
# neighbour's own shape leaves, so that none is missed.
_LEAST_HEIGHT = 5.0
# Rounding distorts the heights of pulses that are fewer of the digitiser's steps tall than this.
_LEAST_STEPS = 2.2
# At most this share of the fitted heights may be noise.
_MOST_FALSE = 0.002
# A current is not used if the pulses outnumber its particles by more than this factor.
_SURPLUS = 1.15
# Nor if it implies a yield below this. Any current, however high, fits at some such yield.
_LEAST_YIELD = 0.02
# Heights are blurred by this many steps, or the fit would take each step for one more electron.
_DITHER = 0.4
# Wide emission is allowed for from so many standard errors, and this log(1 + b).
_SURE, _LEAST_EXCESS = 3.0, 0.1
_EXAMPLES = 40


def calibrate(
    records: Any,
    sample_rate_hz: float,
    current_a: float | None = None,
    *,
    coupling_time_s: float | None = None,
) -> Calibration:
    """`estimators.calibrate`, which describes the arguments, without its warnings."""
    if not 1e-3 <= sample_rate_hz <= 1e14:
        raise ValueError(f"sample_rate_hz must be from 0.001 to 1e14, not {sample_rate_hz!r}")
    if current_a is not None and not 0 < current_a < 1:
        raise ValueError(f"current_a must be above 0 and in amperes, not {current_a!r}")
    if coupling_time_s is not None and not 1e-12 <= coupling_time_s <= 1e3:
        raise ValueError(f"coupling_time_s must be above 0 and in seconds, not {coupling_time_s!r}")
    stretches = cutting.as_records(records)
    try:
        first = survey(stretches)
        try:
            return _calibrate(stretches, float(sample_rate_hz), current_a, coupling_time_s, first)
        except Unresolved as error:
            # Pile-up can trip any step, and is then the cause to name.
            narrow = str(error) == TOO_NARROW and not first.crowded
            longest = max(first.scale, pileup.smooth_over(stretches) if first.crowded else 1)
            if narrow or not pileup.is_piled_up(stretches, longest, first.resolution):
                raise
            raise Unresolved(pileup.PILED_UP) from None
    except Unresolved as error:
        flooded = str(error) == pileup.PILED_UP and pileup.is_flooded(stretches)
        refusal = Unresolved(pileup.FLOODED) if flooded else error
        # What passed for pulses there may have been the specimen, so it gives no polarity.
        refusal.polarity = pileup.guess_polarity(stretches)
        raise refusal from None


def _calibrate(
    records: list[Array],
    sample_rate_hz: float,
    current_a: float | None,
    coupling_time_s: float | None,
    first: Survey,
) -> Calibration:
    learned = learn(records, sample_rate_hz, first)
    finder, response = learned.finder, learned.finder.response
    refusals.check_shape(finder)
    seen = fit_all(learned, records)
    least = _least_height(seen, finder)
    working_s = response.decimation / sample_rate_hz
    particle_rate = current_a and particles_in(working_s, current_a)
    dither = np.random.default_rng(0).normal(0, _DITHER * finder.step, len(seen.gates.height))
    gates = seen.gates._replace(height=seen.gates.height + dither)
    blur = math.hypot(finder.height_error, _DITHER * finder.step)
    setting = HeightSetting(least, blur, response.width, particle_rate)
    model, triggered = HeightModel(gates, setting), gates.are_triggered(response.width)
    fit = alone = as_poisson = model.fit(with_current=False)
    if particle_rate and not triggered:
        fit = as_poisson = _with_current(model, alone, particle_rate)
        if fit is not alone and (excess := _plain_excess(model, fit)):
            alone = model.fit(with_current=False, start=alone, excess=excess)
            fit = model.fit(with_current=True, start=fit, excess=excess)
    sound, disturbed, clipped, _, pulses = seen.tally
    diagnostics = Diagnostics(
        fit=fit,
        alone=alone,
        if_poisson=as_poisson.gain / fit.gain,
        current=particle_rate and particle_rate / alone.particle_rate,
        triggered=triggered,
        width=response.width * response.decimation,
        width_error=learned.width_error,
        overlap=fit.pulse_rate * response.width,
        noise=learned.noise.deviation / fit.gain,
        # A clipped pulse is at the rail for about half its width.
        clipped=min(clipped / max(0.5 * response.width, 1) / pulses, 1.0),
        disturbed=disturbed / sound,
        bottomed=first.bottomed,
        step=first.resolution / response.detector.electron_height / fit.gain,
        idle=model.idle,
    )
    refusals.check_diagnostics(diagnostics, first)
    measured = measure_coupling(finder, seen.spans, learned.coupling_error_s)
    coupling, on_coupling = settle(measured, coupling_time_s)
    return Calibration(
        detector=detector_of(learned, seen, diagnostics, coupling),
        advice=(*diagnostics.advice(), *on_coupling),
        slowest_coupling_s=measured.slowest_s,
        samples=seen.samples,
        pulses=fit.pulses,
        pulse_rate_hz=fit.pulse_rate / working_s,
        mean_yield=fit.mean_yield,
        heights=model.histogram(fit, response.detector.electron_height),
        examples=_examples(learned, working_s),
        noise_power=learned.noise.power,
    )


def _least_height(seen: FittedRecords, finder: Finder) -> float:
    """Return the height from which pulses are fitted, or raise if there are too few."""
    heights, least = seen.gates.height, 0.0
    if len(heights):
        # Noise is seldom quite normal, but it makes as many false pulses downwards as upwards.
        false = np.sort(seen.false_heights)[::-1][int(_MOST_FALSE * seen.tally[-1]) + 3 :]
        error = math.hypot(finder.height_error, finder.departure * np.quantile(heights, 0.75))
        least = max([_LEAST_HEIGHT * error, _LEAST_STEPS * finder.step, *false[:1]])
    refusals.check_arrivals(seen.gates.only(least), finder)
    return least


def _with_current(model: HeightModel, alone: HeightFit, particle_rate: float) -> HeightFit:
    """Return the fit with the current, or that without if no yield makes the two agree."""
    fit = model.fit(with_current=True, start=alone)
    agrees = 1 / _SURPLUS < fit.particle_rate / particle_rate < _SURPLUS
    far_off = particle_rate > FAR_OFF * alone.particle_rate and disagree(fit, alone)
    if far_off or fit.mean_yield < _LEAST_YIELD:
        return alone
    return fit if agrees and fit.misfit < alone.misfit + 0.15 else alone


def _plain_excess(model: HeightModel, fit: HeightFit) -> float:
    """Return the emission's excess if the heights show one beyond doubt, and otherwise 0."""
    if fit.mean_yield > BRIGHT:
        return 0.0
    log, sd = model.excess(fit)
    return math.expm1(log) if log > max(_SURE * sd, _LEAST_EXCESS) else 0.0


def _examples(learned: Learned, working_s: float) -> Array:
    lone = learned.singles
    lone = lone.only(lone.height >= np.median(lone.height))
    lone = lone.only(np.arange(0, len(lone.height), math.ceil(len(lone.height) / _EXAMPLES)))
    values = np.where(lone.used, lone.values / lone.height[:, None], np.nan)
    return np.stack([lone.times * working_s, values], axis=1)
