"""The loop that moves messages from the input through the pipeline, on a thread of its own.

Reading, estimating and publishing share the one thread: a hand-off between Python threads costs
more than a small message does. ZeroMQ's thread, and histograms or pulses, use the second core.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from itertools import islice
from typing import TYPE_CHECKING

import estimators
from streamer.common import clock
from streamer.pipeline import Pipeline
from streamer.pipeline.pipeline import SMALL_BYTES, TICK_S, piece_visits
from streamer.service.intake import Intake
from streamer.service.interpreter import eager_switching
from streamer.service.shedding import Shedder
from streamer.wire import Block

if TYPE_CHECKING:
    from estimators import Histograms

_WORK_S = 0.002  # the longest spell of small messages before the socket is read again
_FLUSH_S = 0.001  # part of a row is processed at most this often, like the `beam` topic
_STALE_S = 0.02  # and waits at most this long, however busy the input is
_FLOOD = 8  # after so many messages at once, an empty socket is only a breath
# A sender that waits needs no reserve against loss, and at full speed would keep all of it filled.
_LOSSLESS_PARTS = 4
_GATHER_S = 0.001  # between reads while the kernels are loading
_AHEAD_BLOCKS = 4  # enough to ride out the other thread's wait for a core
# On the way out, read on until the input is quiet for this long, but no longer than that.
_QUIET_MS, _LAST_CALL_S = 50, 0.5


class Worker:
    """`stopping` ends the loop once the backlog is processed; `hurrying` abandons the backlog.

    At the first waveform, `load_waveforms` is started, and up to `reserve` bytes wait for it.
    """

    def __init__(
        self,
        intake: Intake,
        pipeline: Pipeline,
        *,
        idle_timeout: float,
        lossless: bool,
        load_waveforms: Callable[[], Future[None]] | None = None,
        reserve: int = 0,
    ) -> None:
        self._load_waveforms, self._reserve = load_waveforms, reserve
        self.stopping = False
        self.hurrying = False
        self._intake = intake
        self._pipeline = pipeline
        self._stats = pipeline.stats
        self._idle_timeout = idle_timeout
        self._lossless_input = lossless
        self._lossless_block = False
        self._shedder = Shedder(self._stats)
        self._helper = ThreadPoolExecutor(1, thread_name_prefix="beamtrack-histograms")
        self._ahead: dict[int, Future[Histograms]] = {}  # by the id of a block in the backlog
        self._flushed = 0.0
        self._watched = 0.0

    def run(self, warming: Future[None], failed: Callable[[BaseException], None]) -> None:
        """Gather input until the kernels are `warming` no more, then work until told to stop."""
        try:
            while not (warming.done() or self.stopping):
                self._intake.read(self._pipeline.reject, self._stats.backlog_budget)
                self._keep_house(clock.now())
                wait([warming], _GATHER_S)
            if warming.done():
                warming.result()
                self._stats.ready = True
            self._serve()
            self._wind_down(warming)
        except BaseException as error:
            failed(error)  # first, since closing the sinks can take a while
            self._pipeline.close(flush=False)
        else:
            self._pipeline.close()
        finally:
            self._stats.ready = False
            self._helper.shutdown(wait=False)

    def _serve(self) -> None:
        intake, pipeline = self._intake, self._pipeline
        busy, budget = False, self._stats.backlog_budget
        while not self.stopping:
            lossless = self._lossless_input or self._lossless_block
            with eager_switching() if pipeline.preparing else nullcontext():
                intake.read(pipeline.reject, budget // _LOSSLESS_PARTS if lossless else budget)
                flood = len(intake.backlog) >= _FLOOD
                if intake.backlog:
                    self._work()
                    busy = True
            now = clock.now()
            waited = now - self._flushed
            spare = pipeline.behind and not intake.backlog
            due = not (intake.backlog or flood) and (waited >= _FLUSH_S or pipeline.row_waiting)
            if spare or waited >= _STALE_S or (due and not intake.wait(0)):
                pipeline.flush()
                self._flushed = now
            self._shedder.update(now, lossless)
            self._keep_house(now)
            if intake.backlog or spare:
                continue
            if not intake.wait(1 if busy else int(TICK_S * 1000)) and busy:
                pipeline.catch_up(briefly=True)
                busy = pipeline.row_waiting or pipeline.total_waiting

    def _work(self) -> None:
        backlog, feed, now = self._intake.backlog, self._pipeline.feed, clock.now
        deadline, freed = now() + _WORK_S, 0
        while backlog:
            message, arrival, cost = backlog.popleft()
            freed += cost
            if self._load_waveforms and isinstance(message, Block):
                self._prepare_for(message)
            if cost < SMALL_BYTES:
                feed(message, arrival)
            else:
                ready = self._ahead.pop(id(message), None)
                self._look_ahead()
                feed(message, arrival, None if ready is None else ready.result())
            if now() >= deadline:
                break
        self._stats.backlog_bytes -= freed
        if isinstance(message, Block):
            self._lossless_block = message.lossless

    def _prepare_for(self, block: Block) -> None:
        if block.settings.signal != "waveform" or self._load_waveforms is None:
            return
        loading, self._load_waveforms = self._load_waveforms(), None
        budget = self._stats.backlog_budget + (0 if block.lossless else self._reserve)
        with eager_switching():
            while not (self.hurrying or wait([loading], _GATHER_S).done):
                if not self.stopping:
                    self._intake.read(self._pipeline.reject, budget)
                self._pipeline.tick(clock.now(), math.inf)
        if loading.done():
            loading.result()

    def _look_ahead(self) -> None:
        """Start on the next blocks' histograms while this one is estimated."""
        for block, _, _ in islice(self._intake.backlog, _AHEAD_BLOCKS):
            if (
                isinstance(block, Block)
                and block.settings.signal == "counts"
                and id(block) not in self._ahead
                and len(block.frames[2]) >= SMALL_BYTES
                and block.visits <= piece_visits(block)
            ):
                self._ahead[id(block)] = self._helper.submit(estimators.histogram, block.counts)

    def _keep_house(self, now: float) -> None:
        if now - self._watched >= TICK_S:
            self._watched = now
            self._intake.watch(now, self._pipeline.reject)
        self._pipeline.tick(now, self._idle_timeout)

    def _wind_down(self, warming: Future[None]) -> None:
        intake, stats = self._intake, self._stats
        stats.ready = stats.shedding = False
        deadline, budget = clock.now() + _LAST_CALL_S, 2 * stats.backlog_budget
        while stats.backlog_bytes < budget and clock.now() < deadline and intake.wait(_QUIET_MS):
            intake.read(self._pipeline.reject, budget)
        intake.close()
        while intake.backlog and not self.hurrying:
            if wait([warming], TICK_S).done:
                warming.result()
                self._work()
            self._pipeline.tick(clock.now(), self._idle_timeout)
