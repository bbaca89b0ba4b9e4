"""Counts and logs whatever is missed or not used, with the sender's likely mistake."""

from __future__ import annotations

import logging
from collections import Counter

from streamer.common.logs import LimitedLog
from streamer.pipeline.account import Account
from streamer.pipeline.stats import MOST_MISSED, StreamStats
from streamer.wire import Rejected

_BEHIND = {
    "duplicate": "the same samples came twice; the sender repeats blocks, or runs twice",
    "late": "a block came after those that follow it; send in order, from one socket and thread",
    "conflict": (
        "other samples came for visits already received; check that `frame` counts up, that "
        "`index` counts visits from the frame's start, and that each run has its own name"
    ),
}
_TWO_SENDERS = (
    "two senders take turns, so scans are cut short, lose blocks or mix both; stop one, or give "
    "each its own service"
)
_STARTING_OVER = (
    "the scan keeps starting over without an `end`, so nothing is pooled; if it is meant as one "
    "scan, count `frame` and `index` up"
)


class Ledger:
    """Writes to the stream's totals, which health reads, and to the scan, whose `end` tells."""

    def __init__(self, stats: StreamStats) -> None:
        self._stats = stats
        self._log = LimitedLog(logging.getLogger(__name__))
        self._visits: Counter[str] = Counter()  # of the running scan that were not used, by cause

    def missed(self, scan: Account, visits: int) -> None:
        if visits:
            scan.missed = min(scan.missed + visits, MOST_MISSED)
            self._stats.note_missed(visits)
            self._log.warning("gap", "Missed %d visits of scan %a", visits, scan.name)

    def repeated(self, scan: Account | None, cause: str, visits: int) -> None:
        """Visits that the scan was already past, as a "duplicate", "late" or in "conflict"."""
        self._stats.repeated += visits
        if scan is not None:
            scan.repeated += visits
        self._log.warning(cause, "Dropped %d visits: %s", visits, _BEHIND[cause])
        self._unused(scan, cause, visits, _BEHIND[cause])

    def stray(self, scan: Account | None, error: Rejected, visits: int) -> None:
        """A valid block that belongs to no scan."""
        self._count(error)
        self._unused(scan, "stray", visits, error.detail)

    def reject(self, error: Rejected) -> None:
        """A message that could not be read, or an `end` without a scan, which holds no samples."""
        self._count(error)
        if error.reason != "unknown_scan":
            self._note("malformed", error.detail)

    def two_senders(self, scan: Account | None) -> None:
        self._warn(scan, "two_senders", _TWO_SENDERS)

    def starting_over(self, scan: Account) -> None:
        self._warn(scan, "starting_over", _STARTING_OVER)

    def _count(self, error: Rejected) -> None:
        self._stats.rejected[error.reason] += 1
        self._log.warning(error.reason, "Rejected a message (%s): %s", error.reason, error)

    def _unused(self, scan: Account | None, cause: str, visits: int, mistake: str) -> None:
        self._note(cause, mistake)
        if scan is not None:
            self._visits[cause] = visits + (self._visits[cause] if cause in scan.mistakes else 0)
            scan.mistakes[cause] = f"{self._visits[cause]:,} visits were not used: {mistake}"

    def _warn(self, scan: Account | None, cause: str, mistake: str) -> None:
        self._note(cause, mistake)
        if scan is not None:
            scan.mistakes[cause] = mistake

    def _note(self, cause: str, mistake: str) -> None:
        self._stats.mistakes[cause] = (self._stats.mistakes[cause][0] + 1, mistake)
