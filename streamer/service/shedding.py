"""Deciding when optional work must give way to counts."""

from __future__ import annotations

from streamer.pipeline.stats import StreamStats

# Shares of the backlog's budget: pressure starts above HIGH and ends below LOW.
HIGH, LOW = 0.25, 0.05
# A burst is left to the backlog, which is watched for this long at a time.
PATIENCE_S = 1.0
# Its growth, over what was worked off. Below that it drains by itself. Above, it is beyond what
# shedding could win, and the sender most likely runs flat out and waits when it must.
_LEAST_GROWTH, _MOST_GROWTH = -0.1, 0.5
# A sender that leaves no gap over this many visits of a full backlog is being held back. The
# denoiser's queue is longer, so finding this out costs no denoised rows.
PROOF_VISITS = 2**19
# Once the sender has been silent for this long, the backlog can only shrink.
_SILENT_S = 0.5


class Shedder:
    """Sets `stats.shedding` and `stats.held_back` from the backlog and the sender's record."""

    def __init__(self, stats: StreamStats) -> None:
        self._stats = stats
        self._pressed_since: float | None = None
        self._full_from: int | None = None  # the count of visits when shedding last made no dent
        self._mark = (0, 0)  # bytes in the backlog and worked off, at `_pressed_since`
        self._would_help = False
        self._losses = (0, 0)
        self._drops: bool | None = None  # what the sender has shown so far

    def update(self, now: float, promised_lossless: bool) -> None:
        stats = self._stats
        share = stats.backlog_bytes / stats.backlog_budget
        if share < LOW:
            self._pressed_since, self._would_help = None, False
        elif self._pressed_since is None:
            if share > HIGH:
                self._pressed_since, self._mark = now, (stats.backlog_bytes, stats.bytes)
        elif now - self._pressed_since >= PATIENCE_S:
            growth, worked = stats.backlog_bytes - self._mark[0], stats.bytes - self._mark[1]
            self._would_help |= _LEAST_GROWTH * worked <= growth <= _MOST_GROWTH * worked
            self._pressed_since, self._mark = now, (stats.backlog_bytes, stats.bytes)

        losses = (stats.gaps, stats.not_estimated)
        if losses != self._losses and self._pressed_since is not None:
            self._drops = True
        elif not stats.senders and self._pressed_since is None:
            self._drops = None
        self._losses = losses

        if not stats.backlog_full or not stats.shedding:
            self._full_from = None
        elif self._full_from is None:
            self._full_from = stats.visits
        elif self._drops is None and stats.visits - self._full_from >= PROOF_VISITS:
            self._drops = False

        stats.held_back = promised_lossless or self._drops is False
        stats.shedding = (
            self._pressed_since is not None
            and not stats.held_back
            and (stats.backlog_full or now - stats.last_arrival < _SILENT_S)
            and (bool(self._drops) or self._would_help)
        )
