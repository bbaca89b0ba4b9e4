"""A digitiser's channels on one clock, whichever file they came from."""

from __future__ import annotations

import bisect
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.common.text import printable
from streamer.errors import UserError
from streamer.offline.readers.refusals import blamed_on
from streamer.offline.readers.stored import Gaps

Read = Callable[[int, int], NDArray[Any]]

# Instruments mark a sample beyond their range as infinite, or with a number such as 9.9e37.
_LARGEST = 1e15
_BEYOND_RANGE = "samples that are infinite or huge are taken as beyond the input range, and clipped"


@dataclass(frozen=True)
class Channel:
    """One channel as a format's reader finds it. `read(start, stop)` counts through all records.

    It gives NaN for samples that the file lacks, and `gaps` says why.
    """

    name: str
    read: Read
    gaps: Callable[[], Gaps] = field(default=Gaps)


class Capture:
    """Channels of equal length. `samples` is the length of each, all records together.

    `segments` holds one range of samples for each triggered record. Time passes unrecorded between
    two of them, so no read may span them. Samples are in volts if the file has a scale, and else
    as stored. `sample_rate_hz` is None if nothing states it.
    """

    def __init__(
        self,
        path: Path,
        format: str,
        channels: Sequence[Channel],
        lengths: Sequence[int],
        sample_rate_hz: float | None,
        warnings: Sequence[str] = (),
    ) -> None:
        self.path, self.format, self.sample_rate_hz = path, format, sample_rate_hz
        self.channels = _names([channel.name for channel in channels])
        self.warnings = list(warnings)
        self._gaps = [channel.gaps for channel in channels]
        self._note_gaps()
        self.default_channel: int | None = None
        self._reads = [channel.read for channel in channels]
        self._bounds = [0, *itertools.accumulate(lengths)]
        self.segments = tuple(itertools.starmap(range, itertools.pairwise(self._bounds)))
        self.samples = self._bounds[-1]
        if not channels or self.samples < 2:
            why = "".join(f": {cause}" for cause in self.gaps().causes[:1])
            raise UserError(f"{path} holds no analogue samples{why}. Save the capture again.")

    def end_at(self, samples: int) -> None:
        """Shorten the last record."""
        self.samples = self._bounds[-1] = samples
        self.segments = (*self.segments[:-1], range(self._bounds[-2], samples))

    def gaps(self) -> Gaps:
        """Why samples are absent, in any channel."""
        found = [gaps() for gaps in self._gaps]
        return Gaps(
            list(dict.fromkeys(cause for each in found for cause in each.causes)),
            cut=any(each.cut for each in found),
            doubts=list(dict.fromkeys(doubt for each in found for doubt in each.doubts)),
        )

    def _note_gaps(self) -> None:
        self.warnings += [line for line in self.gaps().warnings if line not in self.warnings]

    def index(self, channel: str | int | None, flag: str = "--channel") -> int:
        """The number of a channel. None means the only one. An error names `flag`."""
        channel = self.default_channel if channel is None else channel
        return find_channel(self.channels, channel, flag, str(self.path))

    def rate(self) -> float:
        """The sample rate in hertz, or an error that asks for it."""
        if self.sample_rate_hz is None:
            raise UserError(
                f"{self.path} does not state its sample rate. Give it in hertz, as in "
                "--sample-rate 100e6."
            )
        return self.sample_rate_hz

    def read(
        self, channel: str | int | None, start: int = 0, stop: int | None = None
    ) -> NDArray[Any]:
        """The samples from `start` up to `stop`, which must lie in one segment."""
        stop = self.samples if stop is None else min(stop, self.samples)
        if not 0 <= start < stop:
            raise ValueError(f"there are no samples from {start} to {stop}")
        if stop > self._bounds[bisect.bisect_right(self._bounds, start)]:
            raise ValueError(f"samples {start} to {stop} span separate records; see `segments`")
        read = self._reads[self.index(channel)]
        with blamed_on(self.path):
            samples = np.asarray(read(start, stop))
            if samples.shape != (stop - start,):
                raise EOFError(f"samples {start:,} to {stop:,} are not all there")
            self._note_gaps()
        native = np.dtype("u1") if samples.dtype.kind == "b" else samples.dtype.newbyteorder("=")
        samples = np.ascontiguousarray(samples, native)
        if native.kind == "f":
            with np.errstate(invalid="ignore"):
                samples = samples + native.type(0)  # which quiets a signalling NaN
            if (beyond := np.abs(samples) > np.float32(_LARGEST)).any():
                finite = samples[np.abs(samples) <= np.float32(_LARGEST)]
                if _BEYOND_RANGE not in self.warnings:
                    self.warnings.append(_BEYOND_RANGE)
                ends = (finite.min(), finite.max()) if finite.size else (np.nan, np.nan)
                samples = np.where(beyond, samples.clip(*ends), samples).astype(native)
        return samples

    def records(self, channel: str | int | None, most: int | None = None) -> Iterator[NDArray[Any]]:
        """Each segment's samples in turn, up to `most` samples in all."""
        end = self.samples if most is None else most
        for segment in self.segments:
            if segment.start < end:
                yield self.read(channel, segment.start, min(segment.stop, end))


def find_channel(names: Sequence[str], channel: str | int | None, flag: str, where: str) -> int:
    """The number of the channel with this name, number or last word ("A" for "Channel A")."""
    if channel is None and len(names) == 1:
        return 0
    text = str(channel).strip()
    if text.isdecimal():
        matches = [int(text)] * (int(text) < len(names))
    elif channel is None:
        matches = []
    elif text in names:
        matches = [names.index(text)]
    else:
        key = text.casefold()
        matches = [i for i, name in enumerate(names) if key in _short_names(name.casefold())]
    if len(matches) == 1:
        return matches[0]
    choice = ", ".join(
        name if name == str(i) else f"{i} ({name!r})" for i, name in enumerate(names)
    )
    if channel is None:
        raise UserError(
            f"{where} has {len(names)} channels: {choice}. Choose one with {flag}; "
            "`beamtrack inspect` suggests which is which."
        )
    raise UserError(f"{flag} {text} is not one channel of {where}, whose channels are {choice}.")


def _short_names(name: str) -> set[str]:
    names = {name, name.rpartition("/")[2], name.rpartition(" ")[2], name.replace(" ", "")}
    if numbered := re.fullmatch(r"(?:c|ch|channel) ?(\d+)", name):
        names |= {prefix + numbered[1] for prefix in ("c", "ch", "ch ", "channel ")}
    return names


def _names(labels: Sequence[str]) -> tuple[str, ...]:
    """Distinct, printable names. Oscilloscopes count from 1, so their "1" becomes "CH1"."""
    names: list[str] = []
    for number, label in enumerate(labels):
        name = printable(label.strip()) or str(number)
        if name.isdecimal() and name != str(number):
            name = f"CH{name}"
        names.append(f"{name} #{number}" if name in names else name)
    return tuple(names)
