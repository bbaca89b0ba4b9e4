"""Which row of which frame each sweep is. A row follows from the time, never from a count alone."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamer.offline.captures.notes import Notes
from streamer.offline.captures.sync.frames import FrameSync
from streamer.offline.captures.sync.lines import LineSync, SweepEdge

FRAME_MARGIN = 0.4  # how many line periods a frame signal may come after its first sweep

_MISSED = "<count> line trigger(s) were missed, and their rows are left empty: <places>"
STRAY = "<count> doubled or stray line trigger(s) are ignored, before <places>"
_PAUSED = "the sweeps lost their rhythm <count> time(s) within a frame, before <places>"
_PAUSED_BLIND = (
    f"{_PAUSED}. If frames begin there, the rows are misplaced: give --frame-sync, or check the "
    "height in --size"
)
_UNCOUNTED = (
    "the sweeps cannot be counted across the absent samples before <places>, so the rows from "
    "there on may be misplaced. Give --frame-sync"
)
_EARLY = (
    "<count> frame(s) end early: <places>. If the capture holds whole frames, check the height in "
    "--size"
)
_BEFORE = "<count> sweep(s) before the first start of a frame are left out"
_SURPLUS = (
    "<count> sweep(s) beyond the last row of their frame are left out. Unless the line signal "
    "runs on between frames, the height in --size is too small or a frame trigger was missed"
)


class Sweep(NamedTuple):
    """`time` is that of its edge, in samples."""

    frame: int
    row: int
    time: float

    def __str__(self) -> str:
        return f"frame {self.frame} row {self.row}"


def note_early_end(last: Sweep, height: int, notes: Notes) -> None:
    if last.row < height - 1:
        notes.add(_EARLY, f"frame {last.frame} after {last.row + 1} of {height} rows")


def counted(
    starts: Iterable[SweepEdge], lines: LineSync, height: int, frame: int, notes: Notes
) -> Iterator[Sweep]:
    """With no frame signal: the first sweep is row 0 of `frame`."""
    number = frame * height - 1
    pause: tuple[int, float] | None = None  # the row that follows the frames' pause, and its gap
    for count, edge in enumerate(starts):
        lost, paused = 0, False
        if count and edge.periods != 1:
            if not edge.blind:
                pause = pause or _frame_pause(edge, lines, (number + 1) % height, height)
            lost, paused = _lost(edge, lines, pause, number + 1, height)
        if lost:
            notes.add(_MISSED, str(Sweep(*divmod(number + 1, height), 0)), lost)
        number += 1 + lost
        sweep = Sweep(*divmod(number, height), edge.time)
        if edge.blind and (not count or (paused and not lost)):
            notes.add(_UNCOUNTED, str(sweep))
        elif paused and sweep.row > lost:
            notes.add(_PAUSED_BLIND, str(sweep))
        if edge.strays:
            notes.add(STRAY, str(sweep), edge.strays)
        yield sweep


def _frame_pause(
    edge: SweepEdge, lines: LineSync, row: int, height: int
) -> tuple[int, float] | None:
    """A gap is the pause between frames, and not missed triggers, if it comes again a frame on."""
    if edge.periods == 2 and row:
        return None
    for rows in (height, height - 1):  # the trigger of the first row may be the one missed
        last = lines.at(edge.time, rows - 1)
        if last is None or lines.at(last, 1) is not None:
            continue
        following = lines.edges.next(last, last + edge.gap + lines.tolerance)
        if following is None:
            return (0, edge.gap) if rows == height and row == 0 else None
        lost = lines.whole_periods(edge.gap - (following - last))
        if lost is not None and lost >= height - rows:
            return (row + lost - (height - rows)) % height, following - last
    return None


def _lost(
    edge: SweepEdge, lines: LineSync, pause: tuple[int, float] | None, number: int, height: int
) -> tuple[int, bool]:
    """How many rows a gap before sweep `number` stands for, and whether it holds a pause."""
    if pause is not None:
        lost = lines.whole_periods(edge.gap - pause[1])
        if lost is not None and (pause[0] - number) % height <= lost:
            return lost, True
    between_frames = number % height == 0 and (edge.periods or 0) > 2
    if edge.periods is None and (number + 1) % height == 0 and edge.gap > 2 * lines.period:
        return 1, True  # the last trigger of a frame was missed, and the frames' pause followed
    if edge.periods is None or (not edge.blind and (edge.periods > height or between_frames)):
        return 0, True
    return edge.periods - 1, False


def framed(
    starts: Iterable[SweepEdge],
    lines: LineSync,
    frames: FrameSync,
    height: int,
    frame: int,
    notes: Notes,
) -> Iterator[Sweep]:
    """With both signals: row 0 is the first sweep that does not begin well before a frame does."""
    margin = lines.period * FRAME_MARGIN
    frame, row, usual_lead = frame - 1, None, None
    for edge in starts:
        start = frames.begun(edge.time + margin, sweeping=True)
        if start is not None and start >= -margin:
            if row == height - 2:
                notes.add(_MISSED, str(Sweep(frame, height - 1, 0)))
            elif row is not None:
                note_early_end(Sweep(frame, row, 0), height, notes)
            lost = _first_row(edge.time, start, usual_lead, lines, frames, height)
            frame, row, usual_lead = frame + 1, lost, edge.time - start - lost * lines.period
        elif row is None:
            notes.add(_BEFORE)
            continue
        else:
            lost = (edge.periods or 1) - 1
            row += 1 + lost
            if edge.periods is None and row < height:
                notes.add(_PAUSED, str(Sweep(frame, row, 0)))
        # Rows that passed before the capture began were not missed.
        if lost and row - lost < height and edge.time > lines.period:
            notes.add(_MISSED, str(Sweep(frame, row - lost, 0)), min(lost, height - row + lost))
        if row >= height:
            notes.add(_SURPLUS)
            continue
        sweep = Sweep(frame, row, edge.time)
        if edge.strays:
            notes.add(STRAY, str(sweep), edge.strays)
        yield sweep


def _first_row(
    time: float,
    start: float,
    usual_lead: float | None,
    lines: LineSync,
    frames: FrameSync,
    height: int,
) -> int:
    """A sweep long after its frame's start follows a pause, or missed triggers. The end tells."""
    lead = time - start
    late = (lead - (usual_lead or 0.0)) / lines.period
    most = min(math.floor(lead / lines.period + FRAME_MARGIN), height - 1)
    if most < 1 or abs(late) < 0.5:
        return 0
    for row in range(most + 1):
        last = lines.at(time, height - 1 - row)
        if last is not None and frames.edges.next(time, last + lines.period * FRAME_MARGIN) is None:
            return row
    if frames.edges.shape.kind == "ramp":  # which is too slow to tell a pause from whole periods
        return max(round(late), 0)
    return max(lines.whole_periods(late * lines.period) or 0, 0)


def timed(frames: FrameSync, period: float, height: int, frame: int, now: float) -> Iterator[Sweep]:
    """With only a frame signal, from the sample `now` on. It never ends.

    Between frames it gives sweeps with a row of -1, which only show how far the search has come.
    """
    frame, row = frame - 1, height
    while True:
        start = frames.begun(now + period / 2, sweeping=False)
        if start is not None and start >= -period / 2:
            frame, row, now = frame + 1, 0, start
        yield Sweep(frame, row if row < height else -1, now)
        row, now = row + 1, now + period


def free_running(period: float, height: int, frame: int) -> Iterator[Sweep]:
    """With no signal at all: the first sample starts row 0. It never ends."""
    for number in itertools.count():
        yield Sweep(frame + number // height, number % height, number * period)
