"""A calibration in words."""

from __future__ import annotations

import math
from collections.abc import Iterator

from estimators import Calibration
from estimators.pulses.table import useful_currents
from streamer.offline.report.drawing import in_units


def figures(found: Calibration, sample_rate_hz: float) -> Iterator[tuple[str, str]]:
    """Give a label and a text for each figure. Heights are in the units of the samples."""
    detector = found.detector

    def stated(name: str) -> str:
        return with_error(getattr(detector, name), detector.uncertainty[name])

    def duration(name: str) -> str:
        size, unit = time_unit(getattr(detector, name))
        error = detector.uncertainty[name] / size
        return f"{with_error(getattr(detector, name) / size, error)} {unit}"

    yield "polarity", "1 (pulses go up)" if detector.polarity > 0 else "-1 (pulses go down)"
    yield "baseline", stated("baseline")
    share = detector.noise / detector.electron_height
    yield "noise", f"{stated('noise')} ({share:.2g} of an electron)"
    samples = detector.pulse_width_s * sample_rate_hz
    yield "pulse width", f"{duration('pulse_width_s')} ({samples:.1f} samples)"
    yield "electron height", f"{stated('electron_height')} ({100 * detector.scale_error:.1f} %)"
    yield "height spread", stated("height_spread")
    if detector.coupling_time_s:
        yield "AC coupling", duration("coupling_time_s")


def remarks(found: Calibration) -> Iterator[str]:
    """Say what the figures take for granted, for the user to check."""
    yield f"By these figures the specimen's yield was {found.mean_yield:.2g}."
    if found.detector.coupling_time_s is None:
        slowest = "AC coupling"
        if 0 < found.slowest_coupling_s < math.inf:
            size, unit = time_unit(found.slowest_coupling_s)
            slowest += f" slower than {_two_digits(found.slowest_coupling_s / size)} {unit}"
        yield (
            f"DC coupling is assumed. This record cannot show {slowest}, which may mislead at high "
            "currents: if any stage is AC coupled, give --coupling-time."
        )


def evidence(found: Calibration, sample_rate_hz: float) -> str:
    seconds = in_units("s", places=1)(found.samples / sample_rate_hz)
    return f"{found.pulses:,} pulses in {seconds} at {in_units('S/s')(sample_rate_hz)}"


def usefulness(found: Calibration, sample_rate_hz: float) -> str:
    good, limit = useful_currents(found.detector, sample_rate_hz)
    if not limit:
        return (
            "At no current does this detector keep a tenth of what an ideal counter tells of the "
            "beam. Raise its gain, or reduce its noise."
        )
    half = f"half up to {_two_digits(good)} pA, and " if good else ""
    return (
        f"This detector is useful up to about {_two_digits(limit)} pA. Of what an ideal counter "
        f"tells of the beam at a yield of 4, it keeps {half}a tenth up to {_two_digits(limit)} pA."
    )


def with_error(value: float, error: float) -> str:
    """Show both to the second digit of the error.

    >>> with_error(-16384.02, 0.11), with_error(2130.0, 480.0)
    ('-16384.02 ± 0.11', '2130 ± 480')
    """
    decimals = max(1 - math.floor(math.log10(error)), 0) if error else None
    if decimals is None or decimals > 9:
        return f"{value:.6g} ± {error:.2g}"
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def time_unit(seconds: float) -> tuple[float, str]:
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"))
    return next((unit for unit in units if seconds >= unit[0]), (1e-9, "ns"))


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
