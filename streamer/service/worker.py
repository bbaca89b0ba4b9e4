"""The loop that moves blocks from the backlog through the pipeline, on a thread of its own."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

from streamer.common import clock
from streamer.pipeline import Pipeline
from streamer.pipeline.pieces import AHEAD, SMALL_BYTES
from streamer.pipeline.pipeline import TICK_S
from streamer.service.backlog import Backlog, Begin, Entry, Take
from streamer.service.following import Follower

_WORK_S = 0.002  # the longest spell of small messages before the sinks get a tick
_FLUSH_S = 0.001  # part of a row is processed at most this often, like the `beam` topic
_STALE_S = 0.02  # and waits at most this long, however busy the input is
# After so many messages at once, more are about to come even if the backlog is empty. The small
# blocks that wait are then not processed yet, since each push has a fixed cost.
_FLOOD = 8
# While the recording needs the processor, rest so many times as long as the work took. To stop
# altogether would lose the estimate too, if it is the disk that is slow.
_REST = 3


class Worker:
    """Runs until the backlog is closed and empty. `abandoning` gives up waiting for kernels.

    At the first waveform, `load_waveforms` is started and waited for.
    """

    def __init__(
        self,
        backlog: Backlog,
        pipeline: Pipeline,
        *,
        load_waveforms: Callable[[], Future[None]] | None = None,
    ) -> None:
        self._load_waveforms = load_waveforms
        self.abandoning = False
        self._backlog = backlog
        self._pipeline = pipeline
        self._follower = Follower(pipeline)
        self._stats = pipeline.stats
        self._flushed = 0.0

    def run(self, kernels: Future[None], failed: Callable[[BaseException], None]) -> None:
        """Wait until the `kernels` are loaded, then work."""
        try:
            if self._await(kernels):
                self._stats.ready = not self._backlog.closed
                self._serve()
        except BaseException as error:
            failed(error)  # first, since closing the sinks can take a while
        finally:
            self._stats.ready = False
            self._pipeline.close(flush=False)

    @property
    def _is_done(self) -> bool:
        return self._backlog.closed and not self._backlog

    def _await(self, kernels: Future[None]) -> bool:
        """False if the service stops first, and no scan is left that needs them."""
        while not wait([kernels], TICK_S).done:
            if self.abandoning or (self._is_done and not self._stats.backlog_bytes):
                return False
            self._tick(clock.now())
        kernels.result()
        return True

    def _serve(self) -> None:
        backlog, pipeline = self._backlog, self._pipeline
        busy = False
        while not self._is_done:
            started, flood = clock.now(), len(backlog) >= _FLOOD
            if backlog.wait(0):
                if not self._work():
                    return
                busy = True
            now, idle = clock.now(), not backlog.wait(0)
            waited = now - self._flushed
            due = idle and not flood and (waited >= _FLUSH_S or pipeline.row_waiting)
            if due or waited >= _STALE_S:
                pipeline.flush()
                self._flushed = now
            self._tick(now)
            if self._stats.input_at_risk:
                time.sleep(min(_REST * (clock.now() - started), TICK_S))
            busy = busy or pipeline.total_waiting
            if not backlog.wait(_FLUSH_S if busy else TICK_S) and busy:
                pipeline.catch_up(briefly=True)
                busy = pipeline.row_waiting or pipeline.total_waiting

    def _work(self) -> bool:
        backlog, follow, now = self._backlog, self._follower.follow, clock.now
        deadline, freed = now() + _WORK_S, 0
        try:
            while (entry := backlog.pop()) is not None:
                freed += entry.cost
                if not isinstance(entry, Take):
                    if not self._prepare_for(entry):
                        return False
                elif entry.cost >= SMALL_BYTES:
                    for block in backlog.upcoming(AHEAD):
                        self._pipeline.expect(block)
                follow(entry)
                if now() >= deadline:
                    break
        finally:
            backlog.free(freed)
        return True

    def _prepare_for(self, entry: Entry) -> bool:
        if self._load_waveforms is None or not isinstance(entry, Begin):
            return True
        if entry.account.settings.signal != "waveform":
            return True
        loading, self._load_waveforms = self._load_waveforms(), None
        return self._await(loading)

    def _tick(self, now: float) -> None:
        self._follower.update()
        self._pipeline.tick(now, math.inf)
