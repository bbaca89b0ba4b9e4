"""Drives the pipeline from the backlog's entries, as its own sequencer would from messages."""

from __future__ import annotations

from typing import TYPE_CHECKING

from estimators.geometry import LONGEST_PAUSE
from streamer.pipeline.stats import MOST_MISSED
from streamer.service.backlog import Begin, Entry, Finish, Gap, Take

if TYPE_CHECKING:
    from streamer.pipeline import Pipeline
    from streamer.pipeline.scan import Scan


class Follower:
    """The receiver's account of a scan runs ahead. Sinks hear of a loss where it lies."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._begun: Begin
        self._gap, self._pause = 0, 0.0  # skipped since the last block

    def follow(self, entry: Entry) -> None:
        pipeline = self._pipeline
        if isinstance(entry, Begin):
            self._begun, self._gap, self._pause = entry, 0, 0.0
            pipeline.begin(entry.account.settings, entry.arrival, entry.carried)
            return
        scan = pipeline.scan
        assert scan is not None
        if entry.missed:
            scan.missed = min(scan.missed + entry.missed, MOST_MISSED)
        if isinstance(entry, Take):
            missed, pause = entry.missed, entry.pause
            if self._gap:
                missed, pause = missed + self._gap, min(pause + self._pause, LONGEST_PAUSE)
                self._gap, self._pause = 0, 0.0
            pipeline.take(entry.block, entry.arrival, entry.skip, missed, pause)
        elif isinstance(entry, Gap):
            scan.not_estimated += entry.not_estimated
            self._gap += entry.not_estimated + entry.missed
            self._pause += entry.pause
        else:
            self._finish(scan, entry)

    def update(self) -> None:
        """Bring the running scan up to date with what has no place in the stream."""
        if (scan := self._pipeline.scan) is None:
            return
        account, recording = self._begun.account, self._begun.recording
        scan.repeated = account.repeated
        if scan.mistakes != account.mistakes:
            scan.mistakes = account.mistakes.copy()
        if scan.not_estimated and recording is not None and recording.damaged:
            scan.missed = min(scan.missed + scan.not_estimated, MOST_MISSED)
            scan.not_estimated = 0

    def _finish(self, scan: Scan, entry: Finish) -> None:
        self.update()
        scan.status, scan.reason = self._begun.account.status, self._begun.account.reason
        self._pipeline.finish(entry.end, entry.arrival)
