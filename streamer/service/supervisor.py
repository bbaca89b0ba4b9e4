"""Starts the receiver and the worker, passes on requests to stop, and notices their failures."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import Future

from streamer.common import clock
from streamer.common.memory import release_free_memory
from streamer.common.threads import on_thread
from streamer.pipeline.stats import StreamStats
from streamer.service.heartbeat import Heartbeat
from streamer.service.receiver import Receiver
from streamer.service.trimming import TrimSchedule
from streamer.service.worker import Worker

log = logging.getLogger(__name__)

STUCK_S = 60.0  # the slowest step, on absurd counts, takes a second or two
POLL_S = 0.02


class Supervisor:
    """`stats.failure` is set as soon as estimation has failed. `on_failure` is called once the
    service should be restarted, which is not before a running scan is recorded to its end."""

    def __init__(
        self,
        receiver: Receiver,
        worker: Worker,
        heartbeat: Heartbeat,
        stats: StreamStats,
        on_failure: Callable[[str], None],
    ) -> None:
        self.threads: dict[str, Future[None]] = {}
        self._receiver, self._worker, self._heartbeat = receiver, worker, heartbeat
        self._stats, self._on_failure = stats, on_failure
        self._trimming = TrimSchedule(stats)
        self._beats = -1
        # Counting polls rather than seconds keeps a suspended machine from looking like a hang.
        self._silent_polls = 0
        self._was_ready = False

    def start(self, warm_up: Callable[[], None]) -> None:
        self.threads["receiver"] = on_thread("receiver", self._receiver.run)
        kernels = on_thread("warm-up", warm_up)
        self.threads["worker"] = on_thread("worker", lambda: self._worker.run(kernels, self._fail))

    async def watch(self, stops: Callable[[], int], on_ready: Callable[[], None]) -> None:
        """Return when both threads have ended, or the worker is stuck and the receiver has."""
        receiving, working = self.threads.values()
        while not (receiving.done() and (working.done() or self._is_stuck)):
            self._pass_on_stops(stops())
            if self._stats.ready and not self._was_ready:
                self._was_ready = True
                on_ready()
            self._check_worker()
            if self._trimming.is_due(clock.now(), self._heartbeat.scans_ended):
                on_thread("trim", release_free_memory)
            await asyncio.sleep(POLL_S)
        for name, thread in self.threads.items():
            if thread.done() and (error := thread.exception()) and self._stats.failure is None:
                self._fail(error, name)
        if self._stats.failure is not None:
            self._on_failure(self._stats.failure)

    @property
    def _is_stuck(self) -> bool:
        return self._silent_polls * POLL_S > STUCK_S

    def _pass_on_stops(self, stops: int) -> None:
        receiver = self._receiver
        if stops and not receiver.stopping:
            log.info("Stopping once all that was received is processed (again to hurry)")
            receiver.stopping = True
        receiver.abandoning = self._worker.abandoning = stops > 1 or receiver.worker_failed

    def _check_worker(self) -> None:
        receiver, beats = self._receiver, self._heartbeat.beats
        self._silent_polls = self._silent_polls + 1 if beats == self._beats else 0
        self._beats = beats
        # While a scan is being recorded a restart would cost more, and the worker may recover.
        if receiver.is_recording:
            return
        if self._is_stuck and not receiver.worker_failed:
            self._stats.failure = f"the worker has been stuck for {STUCK_S:g} s"
            receiver.worker_failed = self._worker.abandoning = True
        if self._stats.failure is not None:
            self._on_failure(self._stats.failure)

    def _fail(self, error: BaseException, thread: str = "worker") -> None:
        self._stats.failure = f"the {thread} failed ({type(error).__name__}: {error})"
        when = " once the running scan is recorded"
        if not self._receiver.is_recording:
            self._on_failure(self._stats.failure)
            when = ""
        self._receiver.worker_failed = True
        log.critical("The %s failed, so the service is stopping%s", thread, when, exc_info=error)
