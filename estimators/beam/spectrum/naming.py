"""Giving names to what stands out, and putting it into words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from estimators.beam.spectrum.jumps import Jumps
from estimators.beam.spectrum.lines import Line, LineSearch
from estimators.beam.spectrum.one_over_f import OneOverF
from estimators.beam.spectrum.result import Feature, Kind, percent

if TYPE_CHECKING:
    from estimators.results import BeamModel

MAINS_HZ, HARMONICS = (50.0, 60.0), 12
# Public grids stay within 1 %, and induction motors run further below than that.
_MAINS_TOLERANCE = 0.01
_MAINS_BANDS = [(hz * (1 - _MAINS_TOLERANCE), hz * (1 + _MAINS_TOLERANCE)) for hz in MAINS_HZ]
# Rectifiers give these harmonics without the fundamental. Of the sixth of 50 Hz and the fifth of
# 60 Hz, the first is the usual one.
_BY_THEMSELVES = (1, 2, 3, 6)
_MOST_OTHER_LINES = 4


def find_lines(slow: LineSearch | None, fast: LineSearch | None, *, mains: bool) -> list[Line]:
    """All lines, strongest first. Those of the `mains` need less evidence, as there are few."""
    found = slow.all() if slow else []
    if fast:
        found += fast.all(slow.highest_hz if slow else 0.0)
    if slow and mains:
        found += filter(None, [slow.within(*band, len(MAINS_HZ)) for band in _MAINS_BANDS])
    found = _without_copies(found, fast)
    if slow and mains and (hum := _hum(found)):
        number, line = next(iter(hum.items()))
        for harmonic in range(1, HARMONICS + 1):
            centre = harmonic * line.frequency / number
            reach = 3 * harmonic * line.frequency_sd / number + slow.resolution_hz / 2
            found += filter(None, [slow.within(centre - reach, centre + reach, HARMONICS)])
    return _without_copies(found, fast)


def hum_limit(slow: LineSearch) -> float | None:
    limits = [slow.limit(*band, len(MAINS_HZ)) for band in _MAINS_BANDS]
    return None if None in limits else max(filter(None, limits))


def _without_copies(lines: list[Line], fast: LineSearch | None) -> list[Line]:
    """Leave out parts of a wider line, and aliases from too far off for one search to see."""

    def explains(strong: Line, weak: Line) -> bool:
        distance = abs(weak.frequency - strong.frequency)
        if distance <= 2 * strong.width:
            return True
        if fast is None:
            return False
        ways = (distance, weak.frequency + strong.frequency)
        leak = sum(math.sqrt(fast.leak(way)) for way in ways if way > 8 * fast.resolution_hz)
        return weak.amplitude < 2 * leak * strong.amplitude

    kept: list[Line] = []
    for line in sorted(lines, key=lambda line: -line.amplitude):
        if not any(explains(strong, line) for strong in kept):
            kept.append(line)
    return kept


def _hum(lines: Sequence[Line]) -> dict[int, Line]:
    """The mains' lines by harmonic, led by the one that identified them."""
    for number in _BY_THEMSELVES:
        for line in lines:
            base, base_sd = line.frequency / number, line.frequency_sd / number
            tolerance = _MAINS_TOLERANCE if number == 1 else _MAINS_TOLERANCE / 2
            if all(abs(base - hz) > tolerance * hz + 2 * base_sd for hz in MAINS_HZ):
                continue
            hum = {number: line}
            for other in lines:
                harmonic = round(other.frequency / base)
                reach = 4 * math.hypot(harmonic * base_sd, other.frequency_sd) + other.width / 2
                if 1 <= harmonic <= HARMONICS and abs(other.frequency - harmonic * base) <= reach:
                    hum.setdefault(harmonic, other)
            return hum
    return {}


def _hertz(frequency: float, sd: float) -> str:
    return f"{frequency:,.{min(max(-math.floor(math.log10(2 * sd)), 0), 2)}f} Hz"


def _size(line: Line) -> str:
    amplitude = f"{percent(line.amplitude)} ± {percent(float(f'{line.amplitude_sd:.1g}'))}"
    return f"an amplitude of {amplitude} of the current ({percent(line.amplitude / 2**0.5)} rms)"


def of_lines(lines: Sequence[Line]) -> list[Feature]:
    hum, features = _hum(lines), []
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
            f"A ripple that repeats every {period} has {_size(line)}. Without the flyback there is "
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
