"""Puts messages in order: where scans begin and end, and what is a gap, a repeat or a stray.

docs/reference/reliability.md has the rules as a table.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Protocol

from streamer.common import clock
from streamer.pipeline.account import Account
from streamer.pipeline.held import (
    Held,
    Relation,
    in_order,
    is_full,
    is_new_run,
    relation_of,
    run_up_to,
)
from streamer.pipeline.history import History, is_copy
from streamer.pipeline.ledger import Ledger
from streamer.pipeline.pauses import Pauses
from streamer.pipeline.stats import StreamStats
from streamer.pipeline.trails import Trails
from streamer.wire import Block, End, Rejected, ScanSettings

# A scan's last block is not believed to be further ahead than this, unless its `end` says so.
FAR_FRAMES = 16
# A sender may wait for the result of its first block, so under a free name that block waits only
# until the stream has been silent for this long, and for several times its longest silence so far.
HANDOVER_S, _HANDOVER_SILENCES = 2.0, 3
_SUSPICIOUS_RESTARTS = 3
_STARTED_OVER = "the sender started over under the same name"


class Consumer(Protocol):
    """What the sequencer drives."""

    def begin(self, settings: ScanSettings, arrival: float, carried: str | None) -> Account:
        """`carried` is the text of the detector file that came with the scan's first block."""

    def take(self, block: Block, arrival: float, skip: int, missed: int, pause: float) -> None:
        """Use a block but for its first `skip` visits, which were seen before."""

    def finish(self, end: End | None, arrival: float) -> None: ...


class Sequencer:
    """Decides what each message means for the scan. Visits reach the consumer strictly in order.

    One odd block must not cost the rest of a scan, and a sender that starts again must not be
    mixed into it. So a block that does not carry on the scan is held until later messages show
    which it was.
    """

    def __init__(self, consumer: Consumer, stats: StreamStats) -> None:
        self.scan: Account | None = None
        self._consumer = consumer
        self._ledger = Ledger(stats)
        self._stats = stats
        self._history: History | None = None  # of the running scan
        self._previous: History | None = None
        self._pauses = Pauses()
        self._held: list[Held] = []
        self._trails = Trails()
        self._resent_to: int | None = None  # where the latest duplicate stopped
        self._restarts = 0  # in a row
        self._heard = False  # something new, since `expire` was last called
        self._heard_at = 0.0
        self._longest_silence: float | None = None  # between the running scan's blocks

    def block(self, block: Block, arrival: float) -> None:
        history = self._history
        if (
            history is not None
            and block.settings is history.settings
            and block.position == history.next
            and not self._held
        ):
            self._accept(block, arrival)
        elif any(is_copy(block, each.block) for each in self._held):
            self._ledger.repeated(self.scan, "duplicate", block.visits)
        else:
            self._decide(Held(block, arrival, self._relation(block)))

    def sender_ended(self, end: End, arrival: float) -> None:
        self._follow_held(lambda block: self._is_ended_by(block, end))
        scan = self.scan
        if scan is None:
            self._drop_held()
        if scan is None or end.scan != scan.name:
            self.reject(Rejected("unknown_scan", f"'end' names {end.scan!a}, which is not running"))
            return
        successors = [each for each in self._held if self._opens_free_name(each.block)]
        self._held = [each for each in self._held if each not in successors]
        self._close(end.status, end.reason, end, arrival)
        self._trails.forget(end.scan)
        for each in successors:
            self.block(each.block, each.arrival)

    def end(self, status: str, reason: str) -> None:
        """End the running scan, if any, without word from its sender."""
        self._follow_held(self._may_begin)
        self._close(status, reason, None, clock.now())

    def expire(self, now: float, idle_timeout: float) -> None:
        """Act on silence, which is all that is decided by time. Call between messages."""
        silence, longest = now - self._heard_at, self._longest_silence
        if self._heard:
            self._heard, self._heard_at = False, now
            if self.scan is not None and not self._held:
                self._longest_silence = 0.0 if longest is None else max(longest, silence)
        elif silence >= idle_timeout:
            self.end("timeout", f"no new counts for {idle_timeout:g} s")
        elif silence >= max(HANDOVER_S, _HANDOVER_SILENCES * (longest or 0.0)):
            self._follow_held(self._opens_free_name)

    def reject(self, error: Rejected) -> None:
        self._ledger.reject(error)

    def _relation(self, block: Block) -> Relation:
        history = self._history
        relation = relation_of(block, history)
        if history and relation is Relation.AHEAD and self._trails.leads_to(block):
            # One lost block is a likelier cause than another sender who is at that very place.
            reached = [
                history.next,
                *(e.block.stop for e in self._held if e.relation is Relation.AHEAD),
            ]
            if not any(0 <= block.position - stop <= block.visits for stop in reached):
                return Relation.FOREIGN
        if (
            relation is Relation.UNSURE
            and block.position == self._resent_to
            and self._cause(block) == "late"
        ):
            return Relation.DUPLICATE
        return relation

    def _decide(self, new: Held) -> None:
        block, run = new.block, run_up_to(new, self._held)
        if is_new_run(run, self._history, self._held) or not (
            self.scan or self._is_of_previous_scan(block)
        ):
            self._begin(run)
        elif new.relation is Relation.DUPLICATE:
            self._resent_to = block.stop
            self._ledger.repeated(self.scan, "duplicate", block.visits)
        elif new.relation is Relation.NEXT:
            # A block that overtook only this one is now in its place.
            self._drop_held(
                but=lambda e: e.relation is Relation.AHEAD and e.block.position == block.stop
            )
            self._accept(block, new.arrival)
        elif new.relation is Relation.AHEAD and self._accept_ahead(
            lambda ahead: ahead.position <= block.position and ahead.stop < block.stop
        ):
            self._drop_held(but=lambda each: each.relation is Relation.AHEAD)
            self.block(block, new.arrival)
        elif (
            self._opens(block)
            and new.relation is Relation.FOREIGN
            and self._follow_held(self._opens)
        ):
            self.block(block, new.arrival)
        else:
            while is_full([*self._held, new]):
                self._drop(self._held.pop(0))
            self._held.append(new)
            self._heard |= new.relation is not Relation.UNSURE

    @staticmethod
    def _opens(block: Block) -> bool:
        return block.position == 0

    def _opens_free_name(self, block: Block) -> bool:
        return self._opens(block) and (self.scan is None or block.settings.scan != self.scan.name)

    def _may_begin(self, block: Block) -> bool:
        """Whether a block may be the first of a run, given that the running scan is over."""
        if self.scan is None or self._is_of_previous_scan(block):
            return False
        return block.index == 0 or block.settings != self.scan.settings

    def _is_of_previous_scan(self, block: Block) -> bool:
        """Whether a block is one of the scan before this one."""
        previous = self._previous
        return bool(previous and block.settings == previous.settings and previous.matches(block))

    def _is_ended_by(self, block: Block, end: End) -> bool:
        """Whether an `end` is that of a held block's run, and not of the running scan."""
        history = self._history
        if block.settings.scan != end.scan:
            return False
        if history is None or history.settings.scan != end.scan:
            return self._opens(block) or not self._is_of_previous_scan(block)
        if block.visits == block.settings.visits and block.settings != history.settings:
            return True
        only_the_scan_is_complete = (
            end.status == "complete"
            and history.next % history.settings.visits == 0
            and block.visits < block.settings.visits
        )
        return self._opens(block) and not only_the_scan_is_complete

    def _follow_held(self, believed: Callable[[Block], bool]) -> bool:
        """Begin a scan with the latest foreign block that is `believed`, if there is one."""
        for each in reversed(self._held):
            if each.relation is Relation.FOREIGN and believed(each.block):
                self._begin([each])
                return True
        return False

    def _accept_ahead(self, believed: Callable[[Block], bool]) -> bool:
        history = self._history
        assert history is not None
        ahead = [
            each for each in self._held if each.relation is Relation.AHEAD and believed(each.block)
        ]
        before = history.next
        for each in in_order([each for each in ahead if each.block.position >= before]):
            # Judged as a recording of the scan will judge it, after the blocks just taken.
            if relation_of(each.block, history) is not Relation.FOREIGN:
                self._held.remove(each)
                self._accept(each.block, each.arrival)
        return history.next > before

    def _begin(self, run: list[Held]) -> None:
        first, old = run[0].block, self._history
        self._held = [each for each in self._held if each not in run]
        resumed = self._trails.leads_to(first)
        why = _describe_change(old.settings, first.settings) if old else None
        restarts = self._restarts + 1 if why == _STARTED_OVER and not resumed else 0
        self._close("superseded", why, None, clock.now())
        if old is not None:
            self._trails.superseded(old.settings, old.next)
        self._history, self._pauses, self._restarts = History(first), Pauses(), restarts
        self._resent_to = None
        self.scan = self._consumer.begin(first.settings, run[0].arrival, first.detector)
        if resumed:
            self._ledger.two_senders(self.scan)
        if restarts >= _SUSPICIOUS_RESTARTS:
            self._ledger.starting_over(self.scan)
        self._accept(first, run[0].arrival)
        for each in run[1:]:
            self.block(each.block, each.arrival)

    def _close(self, status: str, reason: str | None, end: End | None, arrival: float) -> None:
        scan, history = self.scan, self._history
        if scan is None or history is None:
            self._drop_held()
            return
        per_frame, stated = scan.settings.visits, end.frame_count if end else None
        frames = stated or history.next // per_frame + FAR_FRAMES + 1
        self._accept_ahead(lambda block: block.frame < frames)
        self._drop_held()
        if end is not None and end.status == "complete":
            frames = max(-(-history.next // per_frame), stated or 0)
            self._ledger.missed(scan, frames * per_frame - history.next)
        history.release()
        scan.status, scan.reason = status, reason
        self.scan = self._history = self._longest_silence = None
        self._previous = history
        self._consumer.finish(end, arrival)

    def _accept(self, block: Block, arrival: float) -> None:
        scan, history, position = self.scan, self._history, block.position
        assert scan is not None
        assert history is not None
        skip = missed = 0
        if position > history.next:
            missed = position - history.next
            self._ledger.missed(scan, missed)
        elif position < history.next:
            skip = history.next - position
            self._ledger.repeated(scan, "duplicate", skip)
        pause = self._pauses.before(block, history.next)
        # They are equal, and from now on identical, which is faster to test.
        scan.settings = history.settings = block.settings
        history.add(block, position)
        self._heard = True
        self._stats.blocks += 1
        self._consumer.take(block, arrival, skip, missed, pause)

    def _drop_held(self, but: Callable[[Held], bool] = lambda each: False) -> None:
        held, self._held = self._held, [each for each in self._held if but(each)]
        for each in held:
            if each not in self._held:
                self._drop(each)

    def _drop(self, held: Held) -> None:
        block, scan = held.block, self.scan
        cause = self._cause(block)
        if isinstance(cause, Rejected):
            self._ledger.stray(scan, cause, block.visits)
        else:
            self._ledger.repeated(scan, cause, block.visits)
        late, accepted = cause == "late", self._stats.blocks
        if cause != "duplicate" and self._trails.dropped(block, accepted, late=late):
            self._ledger.two_senders(scan)

    def _cause(self, block: Block) -> Rejected | str:
        """Why a block is of no use: a rejection, or how it lies behind the scan."""
        history = self._history
        if history is None or self._is_of_previous_scan(block):
            return "duplicate"
        if block.settings.scan != history.settings.scan:
            names = f"{block.settings.scan!a} came in the middle of {history.settings.scan!a}"
            return Rejected("other_scan", f"a lone block of {names}; look for a second sender")
        if block.settings != history.settings:
            change = _describe_change(history.settings, block.settings)
            return Rejected("settings_changed", f"{change} in one block; keep settings fixed")
        if block.position >= history.next:
            place = f"frame {block.frame}, index {block.index}"
            detail = f"a lone block claimed {place}, ahead of the scan; check how both are counted"
            return Rejected("out_of_sequence", detail)
        return {True: "duplicate", False: "conflict", None: "late"}[history.matches(block)]


def _describe_change(old: ScanSettings, new: ScanSettings) -> str:
    if old.scan != new.scan:
        return "a new scan began"
    pairs = ((f.name, getattr(old, f.name), getattr(new, f.name)) for f in fields(old))
    changes = [f"`{key}` changed from {a} to {b}" for key, a, b in pairs if a != b]
    return ", ".join(changes) or _STARTED_OVER
