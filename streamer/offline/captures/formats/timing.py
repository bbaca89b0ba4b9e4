"""A capture's sample rate, from a stated figure or from the time of each sample."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.errors import UserError
from streamer.offline.captures.capture import Read
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.offline.readers.stored import Stored

# Names in lower case, without spaces and underscores.
INTERVALS = {
    *("dt", "dts", "tinterval", "xinc", "xincr", "xincrement", "increment", "wfincrement"),
    *("sampleinterval", "sampleintervals", "samplinginterval", "sampleperiod", "samplingperiod"),
    *("deltat", "deltax", "tinc"),
}
RATES = {"fs", "samplerate", "sampleratehz", "samplingrate", "samplingratehz", "samplingfrequency"}
_TIMES = {"t", "ts", "time", "times", "timebase", "timestamps", "second", "seconds", "xaxis"}
_TIMES |= {"zeit", "temps", "tiempo", "tempo", "tijd", "tid", "czas", "时间", "時間"}
_CHUNK = 2**20
_SHORTEST_RECORD = 16


def unless_given(options: CaptureOptions) -> AbstractContextManager[None]:
    """A file's muddled timing is an error only while --sample-rate does not settle it."""
    return nullcontext() if options.sample_rate_hz is None else suppress(UserError)


def key(name: str) -> str:
    """The last part of a name in a group or struct, as the sets above spell it."""
    return re.sub(r"[ _-]", "", re.split(r"[/.]", name)[-1]).lower()


def names_time(name: str) -> bool:
    return key(name) in _TIMES


def rate_from(interval: Any) -> float | None:
    """One over an interval, without the digits that only its binary form gave it."""
    interval = float(interval)
    if not 1e-30 < interval < 1e30:
        return None
    was_single = float(np.float32(interval)) == interval
    return _roundest(1 / interval, 1e-7 if was_single else 1e-12)


def stated_rate(path: Path, arrays: Sequence[Stored], signals: Sequence[Stored]) -> float | None:
    """The rate in the signals' attributes, or else in a scalar with a usual name."""
    attributes = [pair for stored in signals for pair in stored.attributes().items()]
    scalars = [
        (stored.name, stored.read((slice(None),) * len(stored.shape)))
        for stored in arrays
        if math.prod(stored.shape) == 1 and key(stored.name) in INTERVALS | RATES
    ]
    found = list(_rates(attributes)) or list(_rates(scalars))
    if any(not math.isclose(rate, found[0][1], rel_tol=1e-6) for _, rate in found):
        rates = ", ".join(dict.fromkeys(f"{rate:g} Hz by {name!r}" for name, rate in found))
        raise UserError(f"{path} states several sample rates: {rates}. Give --sample-rate.")
    return found[0][1] if found else None


def _rates(pairs: Sequence[tuple[str, Any]]) -> Iterator[tuple[str, float]]:
    for name, value in pairs:
        values = np.asarray(value).reshape(-1)
        if values.size == 1 and values.dtype.kind in "iuf" and 0 < values[0] < math.inf:
            if key(name) in RATES:
                yield name, float(values[0])
            elif key(name) in INTERVALS and (rate := rate_from(values[0])):
                yield name, rate


def from_times(path: Path, read: Read, samples: int) -> tuple[float, list[int]]:
    """The rate, and the lengths of the records: a jump in the times begins a new one."""
    bounds, ripple = [0], 0.0
    for start in range(0, samples - 1, _CHUNK):
        steps = np.diff(read(start, min(start + _CHUNK + 1, samples)).astype(float))
        usual = _longest_usual_step(steps)
        jumps = ~((steps >= 0) & (steps <= 1.5 * usual)) & ~_are_rounding(steps)
        ripple = max(ripple, float(np.ptp(steps[~jumps])) if not jumps.all() else 0.0)
        bounds += (start + 1 + np.flatnonzero(jumps)).tolist()
        if len(bounds) > 1 + samples // _SHORTEST_RECORD:
            raise UserError(
                f"the times in {path} are not evenly spaced, first at sample {bounds[1]:,}. Save "
                "every sample, or give --sample-rate if it is the times that are wrong."
            )
    records = list(itertools.pairwise([*bounds, samples]))
    first, stop = max(records, key=lambda record: record[1] - record[0])
    span = float(read(stop - 1, stop)[0]) - float(read(first, first + 1)[0])
    if not span > 0:
        raise UserError(f"the times in {path} do not increase. Give --sample-rate.")
    rate = (stop - 1 - first) / span
    # The ripple in the steps is the rounding of the times, which the span has as well.
    return _roundest(rate, max(ripple / span, 1e-12)), [stop - first for first, stop in records]


def _longest_usual_step(steps: NDArray[Any]) -> float:
    """Times with too few digits advance unevenly, or stand still and then leap: that is no gap."""
    forward = steps[(steps > 0) & (steps < math.inf)]
    return float(np.quantile(forward, 1 - 1 / _SHORTEST_RECORD)) if forward.size else 0.0


def _are_rounding(steps: NDArray[Any]) -> NDArray[np.bool_]:
    """Times with a fixed number of digits leap ten times as far from each power of ten on."""
    moves = np.flatnonzero(steps != 0)
    sizes = np.pad(steps[moves], 1)
    stood = np.diff(moves, prepend=-1, append=len(steps)) > 1
    is_usual = (sizes[1:-1] > 0) & (sizes[1:-1] <= 1.5 * np.fmax(sizes[:-2], sizes[2:]))
    found = np.zeros(len(steps), bool)
    found[moves] = is_usual & (stood[:-1] | stood[1:])
    return found


def _roundest(value: float, tolerance: float) -> float:
    """The number with the fewest digits within a relative tolerance of `value`."""
    rounded = (float(f"{value:.{digits}e}") for digits in range(17))
    return next(each for each in rounded if abs(each - value) <= tolerance * value)
