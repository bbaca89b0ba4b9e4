"""Giving names to what stands out, and putting it into words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from estimators.beam.spectrum.jumps import Jumps
from estimators.beam.spectrum.lines import Line
from estimators.beam.spectrum.mains import hum_among
from estimators.beam.spectrum.one_over_f import OneOverF
from estimators.beam.spectrum.result import Feature, Kind, percent

if TYPE_CHECKING:
    from estimators.results import BeamModel

_MOST_OTHER_LINES = 4


def _hertz(frequency: float, sd: float) -> str:
    return f"{frequency:,.{min(max(-math.floor(math.log10(2 * sd)), 0), 2)}f} Hz"


def _size(line: Line) -> str:
    amplitude = f"{percent(line.amplitude)} ± {percent(float(f'{line.amplitude_sd:.1g}'))}"
    return f"an amplitude of {amplitude} of the current ({percent(line.amplitude / 2**0.5)} rms)"


def of_lines(lines: Sequence[Line]) -> list[Feature]:
    hum, features = hum_among(lines), []
    others = [line for line in lines if line not in hum.values()][:_MOST_OTHER_LINES]
    named: list[tuple[int | None, Line]] = [
        *sorted(hum.items()),
        *((None, each) for each in others),
    ]
    for harmonic, line in named:
        where = _hertz(line.frequency, line.frequency_sd)
        if harmonic is None:
            label = f"vibration at {where}"
            text = f"A line at {where}, as from a vibration, has {_size(line)}."
        elif harmonic == 1:
            label, text = f"mains hum at {where}", f"Mains hum at {where} has {_size(line)}."
        else:
            label = f"mains harmonic at {where}"
            text = f"Harmonic {harmonic} of the mains, at {where}, has {_size(line)}."
        sizes = (line.amplitude, "amplitude", line.amplitude_sd)
        kind: Kind = "mains" if harmonic else "vibration"
        features.append(Feature(kind, label, text, *sizes, line.frequency, harmonic))
    return features


def of_untimed_lines(lines: Sequence[Line], dwell_s: float) -> list[Feature]:
    """Without the flyback a line has no frequency, and the others may be its aliases."""
    features = []
    for line in lines[:1]:
        period = f"{float(f'{1 / (line.frequency * dwell_s):.3g}'):,g} visits"
        text = (
            f"A ripple that repeats every {period} has {_size(line)}. Without true times there is "
            "no telling its frequency, nor whether it is mains hum."
        )
        sizes = (line.amplitude, "amplitude", line.amplitude_sd)
        features.append(Feature("line", f"a ripple every {period}", text, *sizes))
    return features


def of_one_over_f(noise: OneOverF | None, *, timed: bool) -> list[Feature]:
    if noise is None:
        return []
    low, high = (f"{float(f'{hz:.2g}'):,g}" for hz in noise[1:])
    where = f" from {low} to {high} Hz" * timed
    text = f"1/f noise{where} has {percent(noise.rms)} rms of the current in each decade."
    return [Feature("one_over_f", "1/f noise", text, noise.rms, "rms per decade")]


def of_jumps(
    jumps: Jumps | None, model: BeamModel | None, seconds: float, dwell_s: float, *, timed: bool
) -> list[Feature]:
    """Levels that `auto` has learned also show the jumps that are too brief to be seen singly."""
    if model is not None and model.learned and model.levels:
        flows = [
            share * rate for share, rate in zip(model.occupancy, model.leave_rates, strict=True)
        ]
        step = _mean_step(model.levels, flows) / model.mean
        rate = sum(flows) / dwell_s
        often = f", about {float(f'{rate:.2g}'):,g} times a second" * timed
        text = f"The beam jumps between {len(flows)} levels{often}. The mean step is"
    elif jumps is not None:
        step, rate = jumps.step, jumps.number / seconds
        text = f"The beam jumped at least {jumps.number:,} times. Their mean step is about"
        text = text if jumps.number > 1 else "The beam jumped once, by about"
    else:
        return []
    text += f" {percent(step)} of the current."
    return [Feature("jumps", "jumps", text, step, "step", rate_hz=rate if timed else None)]


def _mean_step(levels: Sequence[float], flows: Sequence[float]) -> float:
    """A level is entered as often as it is left, which is its flow."""
    total = sum(flows)
    return sum(
        flow / total * other / (total - flow) * abs(level - to)
        for level, flow in zip(levels, flows, strict=True)
        for to, other in zip(levels, flows, strict=True)
    )
