"""From a stretch of signal to a detector, with the uncertainty of each figure."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.constants import elementary_charge

from estimators.compiled.jit import Array
from estimators.pulses.calibration import pileup, refusals
from estimators.pulses.calibration import records as cutting
from estimators.pulses.calibration.advice import FAR_OFF, Evidence, disagree
from estimators.pulses.calibration.arrivals import Arrivals, arrivals
from estimators.pulses.calibration.coupling import Coupling, Spans, measure_coupling, settle
from estimators.pulses.calibration.finder import Finder
from estimators.pulses.calibration.heights import HeightFit, HeightModel, Setting
from estimators.pulses.calibration.learning import ROW, Learned, fit_rows, learn
from estimators.pulses.calibration.result import TOO_NARROW, Calibration, Unresolved
from estimators.pulses.calibration.shape import fit_variation
from estimators.pulses.calibration.survey import Survey, survey
from estimators.pulses.detector import Detector

# Beyond this many pulses, what the model leaves out matters more than chance.
_MOST_PULSES = 120_000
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
_EXAMPLES = 40


class _Seen(NamedTuple):
    """All the rows, fitted. `levels` is each batch's baseline; the tally is as in `Fitted`.

    `mean` is that of the signal, pulses and all.
    """

    gates: Arrivals
    false_heights: Array
    levels: Array
    tally: Array
    samples: int
    spans: list[Spans]
    mean: float


def calibrate(
    records: Any,
    sample_rate_hz: float,
    current_a: float | None = None,
    *,
    coupling_time_s: float | None = None,
) -> Calibration:
    """Measure an analogue detector from its signal.

    records: consecutive samples of any real type, or a sequence or 2-D array of separate
        stretches. NaN marks a missing sample. At most 2**25 samples are used.
    current_a: the mean current of singly charged particles, as a Faraday cup reads it.
    coupling_time_s: the time constant of AC coupling, if it is too slow for the record to show.

    The best record is 0.2 s of a dim, even specimen at about 0.04 pA, with the current given.
    Raises `Unresolved`, a ValueError, if the samples show no single pulses.
    """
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
    seen = _fit_all(learned, records)
    least = _least_height(seen, finder)
    working_s = response.decimation / sample_rate_hz
    particle_rate = current_a and current_a / elementary_charge * working_s
    dither = np.random.default_rng(0).normal(0, _DITHER * finder.step, len(seen.gates.height))
    gates = seen.gates._replace(height=seen.gates.height + dither)
    blur = math.hypot(finder.height_error, _DITHER * finder.step)
    setting = Setting(least, blur, response.width, particle_rate)
    model, triggered = HeightModel(gates, setting), gates.are_triggered(response.width)
    fit = alone = model.fit(with_current=False)
    if particle_rate and not triggered:
        fit = _with_current(model, alone, particle_rate)
    sound, disturbed, clipped, _, pulses = seen.tally
    evidence = Evidence(
        fit=fit,
        alone=alone,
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
    refusals.check_evidence(evidence, first)
    measured = measure_coupling(finder, seen.spans, learned.coupling_error_s)
    coupling, on_coupling = settle(measured, coupling_time_s)
    return Calibration(
        detector=_detector(learned, seen, evidence, coupling),
        advice=(*evidence.advice(), *on_coupling),
        slowest_coupling_s=measured.slowest_s,
        samples=seen.samples,
        pulses=fit.pulses,
        pulse_rate_hz=fit.pulse_rate / working_s,
        mean_yield=fit.mean_yield,
        heights=model.histogram(fit, response.detector.electron_height),
        examples=_examples(learned, working_s),
        noise_power=learned.noise.power,
    )


def _fit_all(learned: Learned, records: list[Array]) -> _Seen:
    finder = learned.finder
    rows = cutting.cut(records, ROW * finder.response.decimation)
    rows = cutting.spread_out(rows, _MOST_PULSES / learned.density)
    gates, false_heights, levels, tallies, spans = [], [], [], [], []
    total = weight = 0.0
    for fit in fit_rows(finder, rows):
        gates.append(arrivals(finder, fit))
        false_heights.append(fit.false_heights)
        levels += [fit.baseline[fit.quiet > 0].mean(dtype=float)] if fit.quiet.any() else []
        tallies.append(fit.tally)
        spans.append(Spans.of(finder, fit))
        total += float(fit.signal.sum(where=fit.weight > 0, dtype=float))
        weight += np.count_nonzero(fit.weight)
    totals = np.concatenate(false_heights), np.array(levels), np.sum(tallies, axis=0)
    return _Seen(Arrivals.join(gates), *totals, sum(map(len, rows)), spans, total / max(weight, 1))


def _least_height(seen: _Seen, finder: Finder) -> float:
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


def _detector(learned: Learned, seen: _Seen, evidence: Evidence, coupling: Coupling) -> Detector:
    rough, fit, noise = learned.finder.response.detector, evidence.fit, learned.noise
    unit, response = rough.electron_height, learned.finder.response
    pulse, taller = learned.finder.template.shape.before_averaging(response.decimation)
    height, width_s = unit * fit.gain * taller, rough.pulse_width_s * pulse.width / response.width
    baseline, wander = rough.baseline, 0.0
    if rough.coupling_time_s is None and coupling.rate:
        # A capacitor passes no mean, so that is where the signal settles without pulses.
        baseline += rough.polarity * unit * seen.mean
        wander = float(seen.levels.std()) / math.sqrt(len(seen.levels)) if len(seen.levels) else 0.0
    elif rough.coupling_time_s is None and len(seen.levels):
        baseline += rough.polarity * unit * float(seen.levels.mean())
        wander = float(seen.levels.std())
    quiet = max(seen.tally[3], 1)
    # Pulses too small to find, and the tails of the rest, lift the quiet samples a little.
    lift = (0.01 + 0.1 * evidence.overlap + 2 * evidence.missing) * max(noise.deviation, 0.01)
    # Where the noise seldom moves the digitiser, such pulses are most of what does.
    hidden = rough.noise if rough.noise < 0.15 * rough.resolution else 0.0
    baseline_error = unit * math.hypot(noise.deviation / quiet**0.5, wander, lift)
    noise_error = math.hypot(unit * noise.error, rough.noise * evidence.noise_error, hidden)
    figures = {
        "baseline": (baseline, math.hypot(baseline_error, 0.1 * hidden)),
        "noise": (rough.noise, noise_error),
        "electron_height": (height, height * evidence.gain_error),
        "height_spread": (fit.spread, evidence.spread_error),
        "pulse_width_s": (width_s, width_s * evidence.full_width_error),
    }
    if coupling.time_s:
        figures["coupling_time_s"] = coupling.time_s, coupling.time_error_s
    shape, working_noise = learned.previous.template.shape, learned.finder.response.noise
    variation = fit_variation(learned.singles, shape, working_noise)
    rounded: dict[str, Any] = {name: _rounded(*figure) for name, figure in figures.items()}
    return replace(
        rough,
        **{"coupling_time_s": None} | rounded,
        resolution=float(f"{rough.resolution:.4g}"),
        pulse=_curve(pulse.values, 4),
        pulse_variation=_curve(variation.envelope, 4),
        variation_spectrum=_curve(variation.spectrum, 4),
        noise_spectrum=tuple(float(f"{power:.3g}") for power in rough.noise_spectrum),
        uncertainty={name: float(f"{error:.2g}") for name, (_, error) in figures.items()},
    )


def _rounded(value: float, error: float) -> float:
    """Round to the second digit of the error."""
    return round(float(value), 1 - math.floor(math.log10(error))) + 0.0 if error else float(value)


def _curve(values: Any, decimals: int) -> tuple[float, ...]:
    return tuple(round(float(value), decimals) + 0.0 for value in values)


def _examples(learned: Learned, working_s: float) -> Array:
    lone = learned.singles
    lone = lone.only(lone.height >= np.median(lone.height))
    lone = lone.only(np.arange(0, len(lone.height), math.ceil(len(lone.height) / _EXAMPLES)))
    values = np.where(lone.used, lone.values / lone.height[:, None], np.nan)
    return np.stack([lone.times * working_s, values], axis=1)
