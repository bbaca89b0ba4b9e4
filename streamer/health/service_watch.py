"""Faults of the stream and of the service itself."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

from estimators.health.thresholds import SEGMENT_VISITS, Thresholds
from streamer.pipeline.stats import CONFUSIONS, UNUSED

if TYPE_CHECKING:
    from streamer.pipeline.scan import Scan
    from streamer.pipeline.stats import StreamStats

_CALM_S = 1.0  # a backlog that returns within this time has not gone away
_SHOWN_S = 5.0  # a sender's mistake stays in the report for this long
# A stray block is only `unused_data`, and an `end` without a scan loses nothing.
_WELL_FORMED = ("settings_changed", "out_of_sequence", "other_scan", "unknown_scan")


def _sentence(text: str) -> str:
    return text and f"{text[0].upper()}{text[1:]}."


class Writer(Protocol):
    """A sink that writes to disk. Its status has `state`, `error`, `failures` and so on."""

    @property
    def status(self) -> Any: ...


class ServiceWatch:
    """Reads the service's running totals and says what is wrong with it now."""

    def __init__(
        self, stats: StreamStats, thresholds: Thresholds, writers: Mapping[str, Writer]
    ) -> None:
        self.shed_s = 0.0
        self._stats = stats
        self._limits = thresholds
        self._writers = writers
        self._marks: deque[tuple[int, int]] = deque()  # a scan's visits received and missed
        self._behind = (-math.inf, -math.inf)  # from when, until when
        self._rejected = dict(stats.rejected)
        self._last_rejection = ("", -math.inf, 0)  # why, when, and blocks accepted until then
        self._mistakes = {cause: (n, -math.inf) for cause, (n, _) in stats.mistakes.items()}
        self._skip = (stats.not_estimated, -math.inf)  # the total, and when it last rose
        self._looked: float | None = None

    def begin(self, joined_after: int) -> None:
        """Start on a new scan. Visits made before the service joined it are no fault."""
        length = round(self._limits.window_visits / SEGMENT_VISITS) + 1
        self._marks = deque([(0, joined_after)], maxlen=length)

    def mark(self, scan: Scan) -> None:
        if self._marks and scan.received - self._marks[-1][0] >= SEGMENT_VISITS:
            self._marks.append((scan.received, scan.missed))

    def faults(self, scan: Scan | None, now: float) -> dict[str, str]:
        """Reasons by state. `scan` is None unless counts are coming."""
        loss = self._loss(scan) if scan else None
        if self._stats.not_estimated != self._skip[0]:
            self._skip = (self._stats.not_estimated, now)
        mistakes, bad_input = self._recent_mistakes(now), self._bad_input(now)
        found = {
            "cannot_estimate": self._failure() or (self._unavailable(scan) if scan else None),
            "recorder_failed": self._failed_writers(),
            "overloaded": self._overload(scan, now, losing=loss is not None),
            "losing_data": loss,
            "not_estimated": self._not_estimated(scan, now),
            "bad_input": bad_input,
            "unused_data": None if bad_input else self._unused(mistakes),
            **{cause: _sentence(mistakes[cause]) for cause in CONFUSIONS if cause in mistakes},
        }
        return {state: reason for state, reason in found.items() if reason}

    def _failure(self) -> str | None:
        failure = self._stats.failure
        return failure and _sentence(f"{failure}. Any recording goes on until its scan ends")

    def _not_estimated(self, scan: Scan | None, now: float) -> str | None:
        if scan is not None and scan.not_estimated:
            return f"{scan.not_estimated:,} visits were not estimated live, but are recorded."
        if now - self._skip[1] < _CALM_S:
            return "Visits are not being estimated live, but are recorded."
        return None

    @staticmethod
    def _unavailable(scan: Scan) -> str:
        return " ".join(
            f"{why}." if why.startswith(name) else f"{name} cannot run: {why}."
            for name, why in scan.unavailable.items()
        )

    def _failed_writers(self) -> str:
        statuses = (writer.status for writer in self._writers.values())
        errors = [str(each.error) for each in statuses if each.state == "failed"]
        return " ".join(f"{error.rstrip('.')}." for error in errors)

    def _loss(self, scan: Scan) -> str | None:
        if not self._marks:
            return None
        received, missed = scan.received - self._marks[0][0], scan.missed - self._marks[0][1]
        if missed <= 0 or missed <= self._limits.missed * (received + missed):
            return None
        return f"{missed:,} of the last {received + missed:,} visits never arrived."

    def _overload(self, scan: Scan | None, now: float, *, losing: bool) -> str | None:
        stats = self._stats
        if stats.shedding and self._looked is not None:
            self.shed_s += max(now - self._looked, 0.0)
        self._looked = now
        # A lossless sender waits for the service, so its full backlog puts nothing at risk.
        if scan is None or stats.held_back:
            return None
        share = stats.backlog_bytes / stats.backlog_budget if stats.backlog_budget else 0.0
        skipping = now - self._skip[1] < _CALM_S
        since, until = self._behind
        if stats.shedding or skipping or stats.backlog_full or share >= self._limits.backlog:
            since, until = self._behind = (since if now - until < _CALM_S else now, now)
        if now - until >= _CALM_S or not (
            losing or skipping or until - since >= self._limits.behind_s
        ):
            return None
        cost = "the page and denoising have to wait"
        if losing or skipping:
            cost = "pixels are being lost" if losing else "the estimators skip what is recorded"
        return f"Counts come faster than they are processed: backlog {share:.0%} full, and {cost}."

    def _bad_input(self, now: float) -> str | None:
        for why, count in self._stats.rejected.items():
            if count != self._rejected[why] and why not in _WELL_FORMED:
                self._rejected[why] = count
                self._last_rejection = (why, now, self._stats.blocks)
        why, when, blocks = self._last_rejection
        last_block = self._stats.last_block or -math.inf
        # While good blocks come, a rejected one is only `unused_data`.
        if now - when > self._limits.idle_s or blocks != self._stats.blocks:
            return None
        if when - last_block < _CALM_S:
            return None
        mistake = _sentence(self._stats.mistakes["malformed"][1])
        return f"Messages arrive but are rejected ({why.replace('_', ' ')}). {mistake}".rstrip()

    def _recent_mistakes(self, now: float) -> dict[str, str]:
        recent = {}
        for cause, (count, mistake) in self._stats.mistakes.items():
            if count != self._mistakes[cause][0]:
                self._mistakes[cause] = (count, now)
            if now - self._mistakes[cause][1] <= _SHOWN_S:
                recent[cause] = mistake
        return recent

    @staticmethod
    def _unused(mistakes: Mapping[str, str]) -> str | None:
        # What a second sender loses is its doing, and the mistakes that it mimics would mislead.
        causes = ("malformed",) if "two_senders" in mistakes else UNUSED
        named = [_sentence(mistakes[cause]) for cause in causes if cause in mistakes]
        return " ".join(["Samples arrived and were not used.", *named]) if named else None

    def figures(self, now: float) -> dict[str, Any]:
        stats = self._stats
        figures = {
            "pixels": stats.visits,
            "blocks": stats.blocks,
            "bytes": stats.bytes,
            "frames": stats.frames,
            "scans": stats.scans,
            "missed": stats.missed,
            "not_estimated": stats.not_estimated,
            "gaps": stats.gaps,
            "repeated": stats.repeated,
            "rejected": dict(stats.rejected),
            "unused": {cause: stats.mistakes[cause][0] for cause in UNUSED},
            "senders": stats.senders,
            "backlog_bytes": stats.backlog_bytes,
            "backlog_budget_bytes": stats.backlog_budget,
            "shedding": stats.shedding,
            "shed_s": self.shed_s,
            "last_block_age_s": stats.last_block and max(now - stats.last_block, 0.0),
        }
        for name in ("recorder", "saver"):
            status = self._writers[name].status if name in self._writers else None
            figures[name] = status.state if status else "off"
            figures[f"{name}_failures"] = status.failures if status else 0
            figures[f"{name}_bytes"] = status.bytes_written if status else 0
        return figures
