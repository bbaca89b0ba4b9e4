"""Puts messages in order: where scans begin and end, and what is a gap, a repeat or a pause."""

from __future__ import annotations

import logging
import math
from dataclasses import fields
from typing import Protocol

from streamer.common import clock
from streamer.common.logs import LimitedLog
from streamer.pipeline.scan import LONGEST_PAUSE, Scan
from streamer.pipeline.stats import StreamStats
from streamer.wire import Block, End, Rejected, ScanSettings

# A block this far behind its expected place is not explained by reordering alone.
FAR_FRAMES = 16
FAR_VISITS = 2**20
# How long a surprising block waits for the next one to confirm or contradict it.
DOUBT_S = 0.25
# A sender that has done nothing but advance through old visits for this long has started over.
RESTART_S = 5.0
# Counts of missed visits stop here, since a header can claim more than a message can carry.
MOST_MISSED = 2**63 - 1


class Consumer(Protocol):
    """What the sequencer drives."""

    def begin(self, settings: ScanSettings, arrival: float) -> Scan: ...

    def take(self, block: Block, arrival: float, skip: int, missed: int, pause: float) -> None:
        """Use a block but for its first `skip` visits, which were seen before."""

    def finish(self, end: End | None, arrival: float) -> None: ...


class Sequencer:
    """Decides what each message means for the scan. Visits reach the consumer strictly in order.

    One corrupt block must not cost the rest of a scan, and a sender that carries on under an old
    name must not go unheard. So a block with other settings, more than a frame ahead or far behind
    is held until the next block shows which it was.
    """

    def __init__(self, consumer: Consumer, stats: StreamStats) -> None:
        self.scan: Scan | None = None
        self.detector_text: str | None = None  # what the scan's first block carried
        self._consumer = consumer
        self._stats = stats
        self._log = LimitedLog(logging.getLogger(__name__))
        self._next = 0  # the visit expected next, counted from the start of the scan
        self._due: float | None = None  # the instrument's clock at `_next`, had it not paused
        self._doubted: tuple[Block, float] | None = None
        self._doubted_at = 0.0
        self._rerun: tuple[float, int] | None = None  # since when, and up to which visit
        self._activity = (0, 0.0)  # the count of blocks, and when it was first seen

    def block(self, block: Block, arrival: float) -> None:
        if self._doubted is not None:
            self._settle(block)
        scan, settings = self.scan, block.settings
        position = block.frame * settings.visits + block.index
        if scan is None:
            self._begin(block, arrival)
        elif settings is scan.settings and position == self._next:
            self._accept(scan, block, position, arrival)
        elif settings.scan != scan.name:
            self.end("superseded", "a new scan began")
            self._begin(block, arrival)
        elif (
            settings != scan.settings
            or position - self._next > settings.visits
            or self._is_far(position, self._next, settings)
        ):
            self._doubted, self._doubted_at = (block, arrival), clock.now()
        elif position + block.visits <= self._next:
            self._repeat(scan, block, arrival)
        else:
            scan.settings = settings  # equal, and from now on identical, which is faster to test
            self._accept(scan, block, position, arrival)

    def sender_ended(self, end: End, arrival: float) -> None:
        scan = self.scan
        if scan is None or end.scan != scan.name:
            self.reject(Rejected("unknown_scan", f"'end' names {end.scan!a}, which is not running"))
            return
        self._settle(None)
        if end.status == "complete":
            per_frame = scan.settings.visits
            frames = max(-(-self._next // per_frame), end.frame_count or 0)
            self._count_gap(scan, frames * per_frame - self._next)
        self._close(scan, end.status, end.reason, end, arrival)

    def end(self, status: str, reason: str) -> None:
        """End the running scan, if any, without word from its sender."""
        self._settle(None)
        if self.scan is not None:
            self._close(self.scan, status, reason, None, clock.now())

    def expire(self, now: float, idle_timeout: float) -> None:
        """Act on the passing of time. Call between messages."""
        if now - self._doubted_at >= DOUBT_S:
            self._settle(None)
        if self._stats.blocks != self._activity[0]:
            self._activity = (self._stats.blocks, now)
        elif now - self._activity[1] >= idle_timeout:
            self.end("timeout", f"no new counts for {idle_timeout:g} s")

    def reject(self, error: Rejected) -> None:
        self._stats.rejected[error.reason] += 1
        self._log.warning(error.reason, "Rejected a message (%s): %s", error.reason, error)

    def _begin(self, block: Block, arrival: float) -> None:
        # Earlier frames may predate this service, but the frame it joins is missing its start.
        self._next = block.position - block.index
        self._due, self.detector_text = None, block.detector
        self.scan = self._consumer.begin(block.settings, arrival)
        self._accept(self.scan, block, block.position, arrival)

    def _close(
        self, scan: Scan, status: str, reason: str | None, end: End | None, arrival: float
    ) -> None:
        scan.status, scan.reason = status, reason
        self.scan = None
        self._consumer.finish(end, arrival)

    def _accept(self, scan: Scan, block: Block, position: int, arrival: float) -> None:
        skip = missed = 0
        if position > self._next:
            missed = position - self._next
            self._count_gap(scan, missed)
        elif position < self._next:
            skip = self._next - position
            self._count_repeat(scan, skip)
        timed = block.time_s is not None or self._due is not None
        pause = self._pause(scan, block, position) if timed else 0.0
        self._next = position + block.visits
        self._rerun = None
        self._stats.blocks += 1
        self._consumer.take(block, arrival, skip, missed, pause)

    def _pause(self, scan: Scan, block: Block, position: int) -> float:
        """Whole dwells by which a block is later than its visits, gaps and flybacks explain."""
        settings = scan.settings
        dwell_s, width = settings.dwell_s, settings.width
        if dwell_s is None:
            return 0.0
        start, pause = block.time_s, 0.0
        if self._due is not None:
            sweeps = position // width - self._next // width
            due = self._due + (position - self._next) * dwell_s + sweeps * settings.flyback_s
            if start is None:
                start = due
            # A clock that counts from 1970 resolves only 0.2 us, which may be more than a dwell.
            elif start - due > 0.5 * dwell_s + 4 * math.ulp(start) and position >= self._next:
                pause = float(round(min((start - due) / dwell_s, LONGEST_PAUSE)))
        assert start is not None
        sweeps = (position + block.visits) // width - position // width
        self._due = start + block.visits * block.dwell_scale * dwell_s + sweeps * settings.flyback_s
        return pause

    def _repeat(self, scan: Scan, block: Block, arrival: float) -> None:
        advancing = self._rerun is not None and block.position >= self._rerun[1]
        since = self._rerun[0] if self._rerun and advancing else arrival
        if arrival - since >= RESTART_S:
            self.end("superseded", "the sender started over under the same name")
            self._begin(block, arrival)
        else:
            self._rerun = (since, block.position + block.visits)
            self._count_repeat(scan, block.visits)

    def _settle(self, following: Block | None) -> None:
        """Decide about the doubted block, given the block after it or that there is none."""
        if self._doubted is None or self.scan is None:
            return
        (block, arrival), scan, self._doubted = self._doubted, self.scan, None
        if following is not None and following.settings.scan != scan.name:
            following = None
        confirmed = (
            following is not None
            and following.settings == block.settings
            and following.position > block.position
            and not self._is_far(following.position, block.position, block.settings)
        )
        if block.settings != scan.settings:
            change = _describe_change(scan.settings, block.settings)
            if confirmed:
                self.end("superseded", change)
                self._begin(block, arrival)
            else:
                self.reject(Rejected("settings_changed", f"{change}; give the scan a new name"))
        elif block.position < self._next:
            if confirmed:
                self.end("superseded", "the sender started over under the same name")
                self._begin(block, arrival)
            else:
                self._count_repeat(scan, block.visits)
        elif following is not None and self._next <= following.position <= block.position:
            detail = f"a lone block claimed frame {block.frame}, far ahead of the scan"
            self.reject(Rejected("out_of_sequence", detail))
        else:
            self._accept(scan, block, block.position, arrival)

    @staticmethod
    def _is_far(position: int, expected: int, settings: ScanSettings) -> bool:
        return abs(position - expected) > max(FAR_FRAMES * settings.visits, FAR_VISITS)

    def _count_gap(self, scan: Scan, visits: int) -> None:
        if visits:
            scan.missed = min(scan.missed + visits, MOST_MISSED)
            self._stats.missed = min(self._stats.missed + visits, MOST_MISSED)
            self._stats.gaps += 1
            self._log.warning("gap", "Missed %d visits of scan %a", visits, scan.name)

    def _count_repeat(self, scan: Scan, visits: int) -> None:
        scan.repeated += visits
        self._stats.repeated += visits
        self._log.warning("repeat", "Dropped %d late or repeated visits of %a", visits, scan.name)


def _describe_change(old: ScanSettings, new: ScanSettings) -> str:
    pairs = ((f.name, getattr(old, f.name), getattr(new, f.name)) for f in fields(old))
    return ", ".join(f"`{key}` changed from {a} to {b}" for key, a, b in pairs if a != b)
