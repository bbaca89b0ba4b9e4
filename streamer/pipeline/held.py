"""Blocks that do not fit the running scan, and wait for later messages to show what they are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from streamer.pipeline.history import History, is_featureless
from streamer.pipeline.pauses import duration
from streamer.wire import MAX_COUNTS_BYTES, Block

MOST_HELD = 16


class Relation(Enum):
    """How a block relates to the running scan."""

    NEXT = auto()  # it carries on where the scan stopped
    AHEAD = auto()  # blocks before it were lost, unless its own numbers are wrong
    DUPLICATE = auto()
    UNSURE = auto()  # it is behind, and its samples do not show which run made it
    FOREIGN = auto()  # its name, settings, samples or time stamp are not this scan's


@dataclass(eq=False)
class Held:
    block: Block
    arrival: float
    relation: Relation


def relation_of(block: Block, history: History | None) -> Relation:
    if history is None or block.settings != history.settings:
        return Relation.FOREIGN
    if block.position == history.next:
        return Relation.NEXT
    if block.position > history.next:
        return Relation.FOREIGN if history.contradicts_clock(block) else Relation.AHEAD
    matches = history.matches(block)
    if matches is None:
        foreign = block.position < history.start or history.contradicts_clock(block)
        return Relation.FOREIGN if foreign else Relation.UNSURE
    if not matches:
        return Relation.FOREIGN
    if block.stop > history.next:
        return Relation.NEXT if block.position >= history.unbroken_from else Relation.FOREIGN
    return Relation.UNSURE if is_featureless(block) else Relation.DUPLICATE


def is_full(held: Sequence[Held]) -> bool:
    size = sum(len(each.block.frames[2]) for each in held)
    return len(held) >= MOST_HELD or (len(held) > 2 and size > MAX_COUNTS_BYTES)


def run_up_to(last: Held, held: Sequence[Held]) -> list[Held]:
    """The held blocks that one sender could have sent on its way to `last`, and `last`."""
    run = [last]
    earlier = held[: held.index(last)] if last in held else held
    while before := [
        each
        for each in earlier
        if each.relation is not Relation.AHEAD
        and each.block.stop <= run[0].block.position
        and each.block.settings == last.block.settings
    ]:
        run.insert(0, max(reversed(before), key=lambda each: each.block.stop))
        earlier = earlier[: earlier.index(run[0])]
    return run


def in_order(ahead: Sequence[Held]) -> list[Held]:
    """Of blocks that overlap, the one that reaches furthest is taken."""
    chosen: list[Held] = []
    for each in sorted(ahead, key=lambda each: -each.block.stop):
        if not chosen or each.block.stop <= chosen[0].block.position:
            chosen.insert(0, each)
    return chosen


def is_new_run(run: Sequence[Held], history: History | None, held: Sequence[Held]) -> bool:
    """Whether blocks in ascending order are better explained by a new run than by the old one."""
    *before, last = run
    if not before:
        # Whatever follows a block that stands in for the whole scan follows that block too.
        return _stands_in(last, history) and not any(
            each.relation is Relation.AHEAD for each in held
        )
    foreign, rival = any(each.relation is Relation.FOREIGN for each in run), before[-1]
    if last.relation in (Relation.FOREIGN, Relation.UNSURE):
        return foreign or is_full(run)
    if not foreign or rival.block.stop != last.block.position:
        return False
    return (
        last.relation is not Relation.NEXT
        or _stands_in(rival, history)
        or _clock_follows(rival.block, last.block, history)
    )


def _stands_in(rival: Held, history: History | None) -> bool:
    return (
        rival.relation is Relation.FOREIGN
        and history is not None
        and rival.block.settings == history.settings
        and rival.block.position <= history.start
        and rival.block.stop >= history.next
    )


def _clock_follows(rival: Block, block: Block, history: History | None) -> bool:
    """Whether the time stamp of a block that continues both the scan and a rival is the rival's."""
    stamp = block.time_s
    if stamp is None or rival.time_s is None or history is None or history.stamped is None:
        return False
    ours, theirs = (
        abs(time_s + duration(block.settings, start, block.position, block.dwell_scale) - stamp)
        for start, time_s in (history.stamped, (rival.position, rival.time_s))
    )
    return 2 * theirs < ours
