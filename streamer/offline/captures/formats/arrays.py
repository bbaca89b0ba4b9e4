"""Captures in array files: .npy, .npz, HDF5 and MATLAB."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from streamer.errors import UserError
from streamer.offline.captures.capture import Capture, Channel
from streamer.offline.captures.formats import timing
from streamer.offline.captures.formats.stretches import in_volts
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.offline.readers.choice import refuse_lost_links
from streamer.offline.readers.stored import Stored, is_numeric, listed, named, out_of_reach

# No digitiser has more channels, and no micrograph fewer rows.
MOST_CHANNELS = 32
_FEWEST_SAMPLES = 16


def open_arrays(
    path: Path, arrays: Sequence[Stored], options: CaptureOptions, format: str = "array"
) -> Capture:
    """The longest arrays of a file as channels. Three axes are records, channels and samples."""
    numeric = [stored for stored in arrays if is_numeric(stored)]
    wanted = _wanted(path, arrays, options.variable)
    signals = _signals(path, wanted)
    lengths = max(map(_lengths, signals), key=sum)
    alike = [stored for stored in signals if _lengths(stored) == lengths]
    channels = [replace(c, gaps=s.gaps) for s in alike for c in _channels(s, len(alike) > 1)]
    clocks = [s for s in numeric if _is_clock(s) and _lengths(s) == lengths]
    lengths = max(map(_lengths_held, alike), key=sum)
    rate = None
    with timing.unless_given(options):
        rate = timing.stated_rate(path, numeric, alike)
        if clocks and len(lengths) == 1:
            timed, lengths = timing.from_times(path, _channels(clocks[0], False)[0].read, *lengths)
            rate = rate or timed
    warnings = [f"{line}, and is no channel" for line in out_of_reach(wanted)]
    if others := [s for s in signals if _lengths(s) != _lengths(alike[0])]:
        warnings.append(f"not read, for their other length: {listed(others)}; see --variable")
    return Capture(path, format, channels, lengths, rate, warnings)


def is_uncut(stored: Stored) -> bool:
    """Whether the shape is (samples,), (samples, channels) or (channels, samples)."""
    if not is_numeric(stored) or len(stored.shape) not in (1, 2):
        return False
    samples = max(stored.shape)
    channels = math.prod(stored.shape) // samples
    return channels <= MOST_CHANNELS and samples >= _FEWEST_SAMPLES * channels


def _is_clock(stored: Stored) -> bool:
    vector = is_uncut(stored) and max(stored.shape) == math.prod(stored.shape)
    return vector and stored.dtype.kind == "f" and timing.names_time(stored.name)


def _wanted(path: Path, arrays: Sequence[Stored], variable: str | None) -> list[Stored]:
    if variable is None or path.suffix.lower() == ".npy":
        return list(arrays)
    name = variable.strip("/")
    if found := named(arrays, lambda own: own == name or own.startswith((f"{name}/", f"{name}."))):
        return found
    raise UserError(
        f"{path} has no array named {variable!r}. Give --variable one of {listed(arrays)}."
    )


def _signals(path: Path, arrays: list[Stored]) -> list[Stored]:
    numeric = [stored for stored in arrays if is_numeric(stored)]
    found = [s for s in numeric if (is_uncut(s) and not _is_clock(s)) or _is_records(s)]
    if not found:
        refuse_lost_links(path, arrays)
        raise UserError(
            f"{path} holds no capture: an array of (samples,), (samples, channels) or (channels, "
            f"samples) with at most {MOST_CHANNELS} channels, or of (records, channels, samples). "
            f"Its arrays: {listed(arrays)}. One that is already cut into pixels takes no flags for "
            "channels."
        )
    return found


def _is_records(stored: Stored) -> bool:
    shape = stored.shape
    return len(shape) == 3 and shape[1] <= MOST_CHANNELS and shape[2] >= _FEWEST_SAMPLES


def _lengths(stored: Stored) -> list[int]:
    return [stored.shape[2]] * stored.shape[0] if len(stored.shape) == 3 else [max(stored.shape)]


def _lengths_held(stored: Stored) -> list[int]:
    """Without the end that was never written, or is cut off."""
    if len(stored.shape) == 3:
        return [stored.shape[2]] * stored.extent[0]
    return [stored.extent[stored.shape.index(max(stored.shape))]]


def _channels(stored: Stored, among_others: bool) -> list[Channel]:
    if len(stored.shape) == 3:
        found = [Channel("", partial(_from_record, stored, i)) for i in range(stored.shape[1])]
    else:
        found = columns(stored, stored.shape.index(max(stored.shape)))
    scale = stored.attributes()
    if len(found) == 1 and {"YInc", "YOrg"} <= scale.keys() and stored.dtype.kind in "iu":
        # Keysight's HDF5 files hold the digitiser's numbers, in a group named after the channel.
        name = stored.name.rpartition("/")[2].removesuffix("Data")
        return [in_volts(replace(found[0], name=name), scale["YInc"], scale["YOrg"])]
    if len(found) == 1:
        return [replace(found[0], name=stored.name)]
    if among_others:
        return [replace(each, name=f"{stored.name}[{i}]") for i, each in enumerate(found)]
    return found


def columns(stored: Stored, time_axis: int) -> list[Channel]:
    """The unnamed channels of an array with one or two axes."""

    def read(channel: int, start: int, stop: int) -> NDArray[Any]:
        selection = [slice(channel, channel + 1)] * len(stored.shape)
        selection[time_axis] = slice(start, stop)
        return stored.read(tuple(selection)).reshape(-1)

    count = 1 if len(stored.shape) == 1 else stored.shape[1 - time_axis]
    return [Channel("", partial(read, channel)) for channel in range(count)]


def _from_record(stored: Stored, channel: int, start: int, stop: int) -> NDArray[Any]:
    record, first = divmod(start, stored.shape[2])
    where = slice(record, record + 1), slice(channel, channel + 1)
    return stored.read((*where, slice(first, first + stop - start))).reshape(-1)
