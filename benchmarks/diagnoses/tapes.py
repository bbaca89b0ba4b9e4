"""Scans kept as the segments that the judge saw, to be spliced and judged again.

Simulating and estimating cost a thousand times as much as judging. So each fault is scanned once,
and every sequence of faults is put together from those scans.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

from diagnoses.watched import Watched, calibrated
from estimators.health.choice import judge_for
from estimators.health.thresholds import SEGMENT_VISITS, Thresholds
from instrument_sim import Analogue, Fault, Simulator
from streamer.pipeline.scan import Scan

SIDE = 512
FRAME = SIDE**2 // SEGMENT_VISITS  # in segments, as are all times here
# A tape is the list of one scan's segments. Its fault begins within segment ONSET and lasts a
# frame, and AFTER sound segments follow.
ONSET, AFTER = 2, 3
# The sound segments before the first fault, enough to stand in for a nominal dose.
LEAD = 12


@dataclass
class Outcome:
    """When each state was raised and why, and the reasons in force after each segment."""

    raised: list[tuple[int, str, str]] = field(default_factory=list)
    reasons: list[dict[str, str]] = field(default_factory=list)
    spikes: int = 0
    dropouts: int = 0


def tape_of(watched: Watched) -> list[Any]:
    return list({each.end: each for each in watched.segments if not each.provisional}.values())


def judge_again(own: Scan, tape: Sequence[Any], *, nominal: bool) -> Outcome:
    options = own.options if nominal else replace(own.options, dose=None)
    scan: Any = SimpleNamespace(**vars(own) | {"options": options})
    judge, outcome = judge_for(scan, Thresholds()), Outcome()
    for k, segment in enumerate(tape):
        judge.take_segment(replace(segment, end=(k + 1) * SEGMENT_VISITS))
        outcome.raised += [(k, *each) for each in judge.latches.raised.items()]
        outcome.reasons.append(dict(judge.latches.reasons))
        judge.latches.raised.clear()
    outcome.spikes, outcome.dropouts = judge.spikes, judge.dropouts
    return outcome


class Tapes:
    """A sound scan and one with each fault. `options` are the simulator's."""

    def __init__(self, faults: Sequence[str], analogue: bool, seed: int, **options: Any) -> None:
        self._file = calibrated(seed % 3) if analogue else None
        self._options = options | {"size": SIDE, "detector": Analogue() if analogue else None}
        # How far into its segment each fault begins, which differs from seed to seed.
        self.phase = 0.1 + (0.3 + 0.37 * seed) % 0.8
        start = (ONSET + self.phase) / FRAME
        sound, self._sound = self._scan(2 * FRAME, [], 100 * seed)
        self.scan = sound.scan
        self.tapes: dict[str, list[Any]] = {}
        self.live: dict[str, dict[str, int]] = {}
        # The changes of state in each fault's own scan, in frames from its onset.
        self.states: dict[str, list[tuple[float, str]]] = {}
        for k, name in enumerate(faults, 100 * seed + 1):
            length = ONSET + FRAME + 1 + AFTER
            watched, self.tapes[name] = self._scan(length, [Fault(name, start, start + 1)], k)
            self.live[name] = watched.alarms()
            self.states[name] = [(when - start, state) for when, state in watched.states]

    def _scan(self, length: int, faults: list[Fault], seed: int) -> tuple[Watched, list[Any]]:
        simulator = Simulator(faults=faults, seed=seed, **self._options)
        watched = Watched(simulator, self._file).run(length / FRAME)
        return watched, tape_of(watched)

    def judge(self, faults: Sequence[str], *, gap: bool, nominal: bool) -> Outcome:
        """With a `gap`, a sound stretch of one segment's length lies between two faults."""
        segments = self._sound[:LEAD]
        for k, name in enumerate(faults):
            first = ONSET + (k > 0 and not gap)
            end = None if k == len(faults) - 1 else ONSET + FRAME + gap
            segments += self.tapes[name][first:end]
        return judge_again(self.scan, segments + self._sound[LEAD:], nominal=nominal)
