"""The thread that reads the input, puts it in order and records it, ahead of all estimating."""

from __future__ import annotations

import logging
import math
import time
from typing import TYPE_CHECKING

from streamer.common import clock
from streamer.common.logs import LimitedLog
from streamer.pipeline.account import Account
from streamer.pipeline.pipeline import TICK_S
from streamer.pipeline.sequencer import Sequencer
from streamer.service.backlog import OVERHEAD_BYTES, Backlog, Begin, Entry, Finish, Take
from streamer.service.interpreter import FullCollections, Switching
from streamer.service.room import Room
from streamer.service.shedding import Shedder
from streamer.wire import Block, End, Message, ScanSettings

if TYPE_CHECKING:
    from streamer.pipeline.stats import StreamStats
    from streamer.recording.recorder import Recorder
    from streamer.service.intake import Intake

_PAST_LIMIT_BYTES = 2**20  # read between two looks at what can be skipped
# A flood is at least so many messages at once, of less than so many bytes on average.
_FLOOD, _TINY_BYTES = 4, 4096
_GATHER_S = 0.005  # the length of each thread's turn during a flood
# Fresh memory is slow to fill. If blocks are lost while the backlog grows past this, it is kept to
# this for the rest of a recorded scan, and the estimators skip sooner.
_REUSED_BYTES = 256 * 2**20
_NEARLY_FULL = 8  # a backlog counts as full until one part in so many is free again
_FULL_S = 0.005  # between looks at a backlog that has no room
# The input is at risk once the socket has not been empty, or the recorder has trailed, this long.
_UNREAD_S, _UNWRITTEN_S = 0.02, 0.2
_REVIEW_S = 0.005  # between looks at that
_MANY_ENTRIES = 2000  # in the backlog, from which a full garbage collection takes too long
_EAGER_S = 0.5  # for how long threads then take turns quickly
# On the way out, read on until the input is quiet for this long, but no longer than that.
_QUIET_MS, _LAST_READ_S = 50, 0.5


class Receiver:
    """Fills the backlog, and never waits for the worker while what it receives is being recorded.

    `stopping` ends the running scan and closes the input; `abandoning` then empties the backlog.
    Once the `worker_failed`, it stops as soon as no scan is being recorded.
    """

    def __init__(
        self,
        intake: Intake,
        backlog: Backlog,
        stats: StreamStats,
        *,
        recorder: Recorder | None,
        detector: str | None,
        idle_timeout: float,
        lossless: bool,
    ) -> None:
        self.stopping = self.abandoning = self.worker_failed = False
        self._intake, self._backlog, self._stats = intake, backlog, stats
        self._recorder, self._detector = recorder, detector
        self._idle_timeout = idle_timeout
        self._lossless_input = self._lossless = lossless
        self._sequencer = Sequencer(self, stats)
        self._room, self._shedder = Room(stats.backlog_budget), Shedder(stats)
        self._switching, self._collections = Switching(), FullCollections()
        self._log = LimitedLog(logging.getLogger(__name__))
        self._account: Account
        self._missed = 0  # of the running scan, and passed on
        self._lost_in_growing = False
        self._entries: list[Entry] = []
        self._cost = 0  # of those entries
        self._watched = self._reviewed = self._trailed_at = -math.inf

    @property
    def is_recording(self) -> bool:
        """Whether a scan is running and goes to the disk."""
        if self._recorder is None or self._sequencer.scan is None:
            return False
        return not self._recorder.attempt.stopped

    def run(self) -> None:
        try:
            while not (self.stopping or (self.worker_failed and not self.is_recording)):
                self._step()
            self._read_the_rest()
        finally:
            self._intake.close()
            self._switching.set(eager=False)
            self._collections.set(rare=False)
            self._stats.shedding = self._stats.input_at_risk = False
            self._backlog.close()
            if self._recorder is not None:
                self._recorder.close()
        while self._backlog and not (self.abandoning or self.worker_failed):
            if self._backlog.skipping:
                self._backlog.skip()
            else:
                time.sleep(_FULL_S)
        self._backlog.skip_all()

    def _step(self) -> None:
        backlog, stats = self._backlog, self._stats
        if self.worker_failed:
            backlog.clear()
        elif backlog.skipping:
            backlog.skip()
        # This comes before the read, so that the worker does not wake to a busy interpreter.
        if (now := clock.now()) - self._reviewed >= _REVIEW_S:
            self._reviewed = now
            self._review(now)
        limit = self._limit(now)
        room = limit - stats.backlog_bytes
        if room <= 0 and self._may_skip:
            if not backlog.skipping and backlog.begin_skip():
                self._log.warning("skip", "The estimators are too far behind, and skip ahead")
            # What cannot be skipped yet is in the recorder's queue, which has its own limit.
            room = _PAST_LIMIT_BYTES
        if room > 0:
            emptied = self._read(room)
            stats.backlog_full &= not (emptied and room > limit // _NEARLY_FULL)
        else:
            emptied = not self._intake.wait(0)
            stats.backlog_full |= not emptied
            backlog.wait_drained(limit // 2, _FULL_S)
        if now - self._watched >= TICK_S:
            self._watched = now
            self._intake.watch(now, self._sequencer.reject)
            # Messages that wait for room in the backlog are no silence.
            if emptied or not stats.backlog_full:
                self._sequencer.expire(clock.now(), self._idle_timeout)
                self._hand_over()
        if emptied and room > 0 and not backlog.skipping:
            self._intake.wait(int(TICK_S * 1000))

    @property
    def _may_skip(self) -> bool:
        """Whether to stop reading would cost the recording what the estimators cannot take."""
        if self._recorder is None or self._lossless:
            return False
        return self._recorder.is_working and self._backlog.can_skip

    def _limit(self, now: float) -> int:
        elsewhere = self._intake.most_queued_bytes
        if self._recorder is not None:
            elsewhere += self._recorder.queued_bytes
        whole = self._room.whole(elsewhere)
        usual = self._room.lossless(now, self._stats.backlog_bytes, self._backlog.freed)
        if self._lossless:
            return min(whole, usual)
        return min(whole, _REUSED_BYTES) if self._lost_in_growing and self._may_skip else whole

    def _read(self, room: int) -> bool:
        intake, backlog, deadline = self._intake, self._backlog, clock.now() + _GATHER_S
        emptied = intake.read(self._sequence, self._sequencer.reject, room)
        # A flood of tiny messages is all Python, so the two threads take turns in long spells.
        # Side by side they would pass the interpreter to and fro at every frame, at half the rate.
        backlog.flooded = self._is_flood
        while backlog.flooded and emptied and self._cost < room and clock.now() < deadline:
            backlog.flooded = intake.wait(1)
            emptied = intake.read(self._sequence, self._sequencer.reject, room - self._cost)
        is_workers_turn = backlog.flooded and not backlog
        self._hand_over()
        if is_workers_turn:
            backlog.wait_drained(0, _GATHER_S)
        return emptied

    @property
    def _is_flood(self) -> bool:
        count = len(self._entries)
        return (
            count >= (1 if self._backlog.flooded else _FLOOD) and self._cost < count * _TINY_BYTES
        )

    def _sequence(self, message: Message, arrival: float) -> None:
        if isinstance(message, Block):
            self._lossless = self._lossless_input or message.lossless
            self._sequencer.block(message, arrival)
        else:
            self._sequencer.sender_ended(message, arrival)

    def _hand_over(self) -> None:
        if self._entries:
            self._backlog.put(self._entries, self._cost)
            self._entries, self._cost = [], 0

    def _review(self, now: float) -> None:
        """Decide what has to give way, if reading, recording or estimating trails."""
        stats = self._stats
        is_unread = now - self._intake.caught_up > _UNREAD_S
        is_unread &= not (self._lossless or stats.backlog_full)
        is_unwritten = self._recorder is not None and self._recorder.delay_s > _UNWRITTEN_S
        if is_unread or is_unwritten:
            self._trailed_at = now
        self._collections.set(rare=len(self._backlog) > _MANY_ENTRIES)
        self._switching.set(eager=now - self._trailed_at < _EAGER_S)
        stats.input_at_risk = (is_unread or is_unwritten) and self.is_recording
        self._shedder.update(now, self._lossless)

    def _read_the_rest(self) -> None:
        stats = self._stats
        stats.ready = False
        deadline = clock.now() + _LAST_READ_S
        limit = stats.backlog_bytes + stats.backlog_budget
        while stats.backlog_bytes < limit and clock.now() < deadline:
            if not self._intake.wait(_QUIET_MS):
                break
            self._read(limit - stats.backlog_bytes)
        self._sequencer.end("shutdown", "the input was closed")
        self._hand_over()

    # The sequencer calls the next three.

    def begin(self, settings: ScanSettings, arrival: float, carried: str | None) -> Account:
        detector = (self._detector or carried) if settings.signal == "waveform" else None
        account = self._account = Account(settings, detector_text=detector)
        self._missed, self._lost_in_growing, recording = 0, False, None
        if self._recorder is not None:
            self._recorder.scan_started(account)
            recording = self._recorder.attempt
        self._add(Begin(account, arrival, carried, recording, OVERHEAD_BYTES + len(carried or "")))
        return account

    def take(self, block: Block, arrival: float, skip: int, missed: int, pause: float) -> None:
        cost = OVERHEAD_BYTES + len(block.frames[1]) + len(block.frames[2])
        entry = Take(block, arrival, skip, missed, pause, cost)
        if self._recorder is not None and self._recorder.record(block, arrival):
            entry.recording = self._recorder.attempt
            entry.number = entry.recording.queued
        if missed:
            self._missed += missed
            self._lost_in_growing |= self._stats.backlog_bytes > _REUSED_BYTES
        self._stats.last_arrival = arrival
        self._add(entry)

    def finish(self, end: End | None, arrival: float) -> None:
        if self._recorder is not None:
            if end is not None:
                self._recorder.record(end, arrival)
            self._recorder.scan_ended(self._account)
        self._add(Finish(end, arrival, max(self._account.missed - self._missed, 0)))

    def _add(self, entry: Entry) -> None:
        self._entries.append(entry)
        self._cost += entry.cost
