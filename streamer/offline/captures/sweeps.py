"""The sweeps of one record, from whichever scan signals it has."""

from __future__ import annotations

import math
from collections.abc import Iterator

from streamer.errors import UserError
from streamer.offline.captures.buffer import SampleBuffer
from streamer.offline.captures.chosen_channel import ChosenChannel
from streamer.offline.captures.notes import Notes
from streamer.offline.captures.raster import Raster
from streamer.offline.captures.sync import rows
from streamer.offline.captures.sync.edges import Edges
from streamer.offline.captures.sync.foot import Foot, find_foot
from streamer.offline.captures.sync.frames import FrameSync
from streamer.offline.captures.sync.learning import learn_frame, learn_line
from streamer.offline.captures.sync.lines import LineSync, SweepEdge, fit_period
from streamer.offline.captures.sync.polarity import Polarity
from streamer.offline.captures.sync.shape import SignalShape

_WATCHED_SWEEPS = 40
_UNSTEADY = (
    "the ramps of --line-sync stray from a steady pace by more than half a dwell. Unless the scan "
    "does so too, hum or drift on that channel shifts the rows; a trigger is safe from that"
)


class Sweeps:
    """The sweeps in a buffer. Only the last may be cut off, and it never begins a frame.

    `period` is in samples.
    """

    def __init__(
        self,
        buffer: SampleBuffer,
        raster: Raster,
        line: ChosenChannel | None,
        frame: ChosenChannel | None,
        period: float,
        notes: Notes,
    ) -> None:
        self._buffer, self._raster, self._notes = buffer, raster, notes
        self._polarity = Polarity(buffer, raster, notes)
        self._lines = None if line is None else self._find_lines(line)
        self.period = period if self._lines is None else self._lines.period
        self._frames = None if frame is None else self._find_frames(frame)

    @property
    def has_ramp(self) -> bool:
        """Whether the line signal shows how long a sweep lasts."""
        return self._lines is not None and self._lines.edges.shape.kind == "ramp"

    def of(self, first_frame: int) -> Iterator[rows.Sweep]:
        raster, lines, frames, notes = self._raster, self._lines, self._frames, self._notes
        if lines is not None:
            starts = lines.sweep_edges(-raster.delay - raster.tolerance, self._release_before)
            if self.has_ramp:
                starts = self._checking_steadiness(starts)
            if frames is None:
                found = rows.counted(starts, lines, raster.height, first_frame, notes)
            else:
                found = rows.framed(starts, lines, frames, raster.height, first_frame, notes)
        elif frames is not None:
            found = rows.timed(frames, self.period, raster.height, first_frame, self._buffer.first)
        else:
            found = rows.free_running(self.period, raster.height, first_frame)
        sweep = None
        for sweep in found:
            end = sweep.time + raster.delay + raster.sweep
            whole = self._buffer.reach(end) >= end - raster.tolerance
            if sweep.row >= (0 if whole else 1) and sweep.time + raster.delay >= -raster.tolerance:
                yield sweep
            if not whole:
                break
            self._release_before(sweep.time)
        if lines and sweep and (strays := lines.strays_after(sweep.time)):
            notes.add(rows.STRAY, "the end", strays)
        if frames and frames.period and lines is None:
            self._check_frame_period(frames.period, frames.edges.error)

    def _check_frame_period(self, period: float, error: float) -> None:
        """With no line signal, nothing else can show a wrong height or line period."""
        raster, lines = self._raster, period / self.period
        excess = abs(period - raster.height * self.period)
        if lines > 1.5 * raster.height:
            self._notes.add(
                f"--frame-sync marks a frame every {lines:.4g} line periods, but --size gives a "
                f"height of {raster.height}. Unless the scan pauses for that long, the image is "
                "cropped"
            )
        elif raster.dwell + 5 * error < excess < self.period / 2:
            self._notes.add(
                f"--frame-sync marks a frame every {lines:.6g} times --line-period. Unless the "
                "scan pauses between frames, the image is sheared and the line period is "
                f"{period / raster.height / raster.rate_hz:.9g} s"
            )

    def _checking_steadiness(self, starts: Iterator[SweepEdge]) -> Iterator[SweepEdge]:
        """Pass edges on, and warn of jitter: a ramp is timed by its level, so hum moves rows."""
        gaps: list[float] = []
        for edge in starts:
            gaps = [*gaps, edge.gap] if edge.periods == 1 else []
            if len(gaps) == _WATCHED_SWEEPS:
                if fit_period(gaps)[1] > self._raster.dwell / 2:
                    self._notes.add(_UNSTEADY)
                gaps = []
            yield edge

    def _release_before(self, time: float) -> None:
        """Let the buffer drop what neither the next sweep nor the search for edges can need."""
        needs = [time - 2 * self.period - 64]
        for signal in (self._lines, self._frames):
            if signal is not None:
                signal.edges.between(time, time)
                needs.append(signal.edges.earliest_needed)
        self._buffer.release(min(needs))

    def _find_lines(self, chosen: ChosenChannel) -> LineSync:
        raster = self._raster
        shape, start = _usable(
            learn_line(self._buffer, chosen.channel, raster.sweep), chosen, "line"
        )
        shape = self._polarity.of_line(chosen, shape)
        edges, foot = self._edges(chosen, shape, start, raster.dwell)
        if (dwells := math.hypot(edges.error, foot.uncertainty) / raster.dwell) > 0.5:
            self._notes.add(
                f"{chosen.flag} times a sweep only to about {dwells:,.1f} dwells, so rows may be "
                "shifted by that much. Record it with less noise, or use a sharp trigger"
            )
        lines = LineSync(edges, raster.dwell / 4)
        ramp = shape.rise if shape.kind == "ramp" else None
        for doubt in raster.doubts(lines.period, chosen.flag, ramp):
            self._notes.add(doubt)
        return lines

    def _find_frames(self, chosen: ChosenChannel) -> FrameSync:
        raster, alone = self._raster, self._lines is None
        length = raster.height * self.period
        learnt = learn_frame(self._buffer, chosen.channel, length, wait=alone)
        shape, start = _usable(learnt, chosen, "frame")
        shape = self._polarity.of_frame(chosen, shape, start, self.period, alone=alone)
        early = 0 if alone else rows.FRAME_MARGIN * self.period
        edges, foot = self._edges(chosen, shape, start, self.period, early)
        if shape.kind == "ramp":
            most = 1.15 + 1 / raster.height if shape.whole else math.inf
            if not 0.8 < length / shape.rise < most:
                self._notes.add(
                    f"the ramp of {chosen.flag} lasts about {shape.rise / self.period:.0f} line "
                    f"periods, but --size gives a height of {raster.height}"
                )
            error = math.hypot(edges.error, foot.uncertainty)
            if error > (raster.dwell / 2 if alone else rows.FRAME_MARGIN * self.period):
                unit, name = (raster.dwell, "dwells") if alone else (self.period, "rows")
                self._notes.add(
                    f"the ramp of {chosen.flag} times a frame only to about "
                    f"{error / unit:,.1f} {name}, so frames may be shifted. A trigger is more exact"
                )
        return FrameSync(self._buffer, edges, raster.height, self.period, self._notes)

    def _edges(
        self, chosen: ChosenChannel, shape: SignalShape, start: int, step: float, early: float = 0
    ) -> tuple[Edges, Foot]:
        foot = Foot(0.0, 0.0)
        if shape.kind == "ramp":
            foot = find_foot(self._buffer, chosen.channel, shape, start, step)
        edges = Edges(self._buffer, chosen.channel, shape, start, foot.offset)
        if (
            shape.kind == "trigger"
            and start == 0
            and self._polarity.begins_at_edge(chosen, shape, early)
        ):
            edges.add(0.0)
        return edges, foot


def _usable(
    learnt: tuple[SignalShape, int] | None, chosen: ChosenChannel, what: str
) -> tuple[SignalShape, int]:
    if learnt is None:
        raise UserError(
            f"{chosen.flag} shows no {what} trigger or ramp. `beamtrack inspect` suggests which "
            "channel is which." + " Check --raw and --channels as well." * chosen.raw
        )
    if learnt[0].kind == "triangle":
        raise UserError(
            f"{chosen.flag} rises and falls alike, as hum or a serpentine scan does. Only raster "
            f"scans can be cut; give the channel of a {what} trigger or a sawtooth."
        )
    return learnt
