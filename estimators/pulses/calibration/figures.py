"""The last pass over the records, and the detector's figures that follow from it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.jit import Array
from estimators.pulses.calibration import records as cutting
from estimators.pulses.calibration.advice import Diagnostics
from estimators.pulses.calibration.arrivals import Arrivals, arrivals
from estimators.pulses.calibration.coupling import Coupling, Spans
from estimators.pulses.calibration.learning import ROW, Learned, fit_rows
from estimators.pulses.calibration.shape import fit_variation
from estimators.pulses.detector import Detector

# Beyond this many pulses, what the model leaves out matters more than chance.
_MOST_PULSES = 120_000


class FittedRecords(NamedTuple):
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


def fit_all(learned: Learned, records: list[Array]) -> FittedRecords:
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
    return FittedRecords(
        Arrivals.join(gates), *totals, sum(map(len, rows)), spans, total / max(weight, 1)
    )


def detector_of(
    learned: Learned, seen: FittedRecords, diagnostics: Diagnostics, coupling: Coupling
) -> Detector:
    rough, fit, noise = learned.finder.response.detector, diagnostics.fit, learned.noise
    unit, response = rough.electron_height, learned.finder.response
    pulse, taller = learned.finder.template.shape.before_averaging(response.decimation)
    height, width_s = unit * fit.gain * taller, rough.pulse_width_s * pulse.width / response.width
    baseline, wander = rough.baseline, 0.0
    if rough.coupling_time_s is None and len(seen.levels):
        # A capacitor passes no mean, so behind one that is where the signal settles.
        level = seen.mean if coupling.rate else float(seen.levels.mean())
        baseline += rough.polarity * unit * level
        wander = float(seen.levels.std())
    quiet = max(seen.tally[3], 1)
    # Pulses too small to find, and the tails of the rest, lift the quiet samples a little.
    lift = (0.01 + 0.1 * diagnostics.overlap + 2 * diagnostics.missing) * max(noise.deviation, 0.01)
    # Where the noise seldom moves the digitiser, such pulses are most of what does.
    hidden = rough.noise if rough.noise < 0.15 * rough.resolution else 0.0
    baseline_error = unit * math.hypot(noise.deviation / quiet**0.5, wander, lift)
    noise_error = math.hypot(unit * noise.error, rough.noise * diagnostics.noise_error, hidden)
    figures = {
        "baseline": (baseline, math.hypot(baseline_error, 0.1 * hidden)),
        "noise": (rough.noise, noise_error),
        "electron_height": (height, height * diagnostics.gain_error),
        "height_spread": (fit.spread, diagnostics.spread_error),
        "pulse_width_s": (width_s, width_s * diagnostics.full_width_error),
    }
    if coupling.time_s:
        figures["coupling_time_s"] = coupling.time_s, coupling.time_error_s
    shape, working_noise = learned.previous.template.shape, learned.finder.response.noise
    variation = fit_variation(learned.singles, shape, working_noise)
    rounded: dict[str, Any] = {name: _rounded(*figure) for name, figure in figures.items()}
    return replace(
        rough,
        coupling_time_s=rounded.pop("coupling_time_s", None),
        **rounded,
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
