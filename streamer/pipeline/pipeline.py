"""The one path of the data: messages, statistics, estimators, sinks. It has no sockets."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import estimators
from estimators.counts.order import OrderWatch
from streamer.common import clock
from streamer.common.logs import LimitedLog
from streamer.pipeline.estimation import Estimation
from streamer.pipeline.pieces import SMALL_BYTES, Pieces, piece_visits
from streamer.pipeline.reduction import Reduction
from streamer.pipeline.scan import Batch, Scan
from streamer.pipeline.sequencer import Sequencer
from streamer.pipeline.stats import StreamStats
from streamer.sink import Sink
from streamer.wire import Block, End, Message, Rejected, ScanSettings

if TYPE_CHECKING:
    from estimators import Options

TICK_S = 0.05


@dataclass(slots=True)
class _Run:
    """Small consecutive blocks that wait to be pushed as one."""

    first: Block
    missed: int
    pause: float
    arrival: float
    payloads: list[bytes]
    stop: int  # index after the last visit
    limit: int  # the index at which it is pushed without more waiting


class Pipeline:
    """Feeds checked messages through the named live estimators to the sinks.

    Call `feed` for each message and `close` at the end. Results do not depend on how the stream is
    cut into blocks, nor on when `flush` is called.

    Waveforms are estimated with the text of a `detector` file; without one, with what the scan's
    first block carries, unless told to `learn_detector`. Counts whose reader has looked at their
    order need no `check_order`.
    """

    def __init__(
        self,
        names: Sequence[str],
        options: Options,
        sinks: Iterable[Sink] = (),
        *,
        stats: StreamStats | None = None,
        detector: str | None = None,
        learn_detector: bool = False,
        check_order: bool = True,
    ) -> None:
        self._check_order = check_order
        self._detector, self._learn_detector = detector, learn_detector
        self._reduction: Reduction | None = None
        self.stats = stats or StreamStats()
        self._names = tuple(dict.fromkeys(names))
        self._options = options
        self._sinks = tuple(sinks)
        self._per_message = [
            sink.message_accepted
            for sink in self._sinks
            if type(sink).message_accepted is not Sink.message_accepted
        ]
        self._sequencer = Sequencer(self, self.stats)
        self._log = LimitedLog(logging.getLogger(__name__), burst=10)
        self._scan: Scan
        self._running = False
        self._run: _Run | None = None
        self._pieces = Pieces()
        self._estimation: Estimation | None = None
        self._ticked: float | None = None

    @property
    def scan(self) -> Scan | None:
        """The running scan."""
        return self._scan if self._running else None

    @property
    def row_waiting(self) -> bool:
        """Whether `flush` would finish a row."""
        if self._reduction is not None:
            return self._reduction.has_results
        if (run := self._run) is None:
            return False
        per_row = run.first.settings.width * run.first.settings.line_repeats
        return run.stop // per_row > run.first.index // per_row or run.missed > 0

    @property
    def total_waiting(self) -> bool:
        """Whether `catch_up` would bring further denoised or total rows."""
        return self._estimation is not None and self._estimation.is_busy

    def expect(self, block: Block) -> None:
        """Let other threads begin on a block that will probably come soon."""
        self._pieces.expect(block)

    def feed(self, message: Message, arrival: float) -> None:
        """Take one message."""
        if isinstance(message, Block):
            self._sequencer.block(message, arrival)
        else:
            self._sequencer.sender_ended(message, arrival)

    def reject(self, error: Rejected) -> None:
        """Count and log a message that could not be read."""
        self._sequencer.reject(error)

    def flush(self) -> None:
        """Process the small blocks that are waiting for more, or a waveform's finished sweeps."""
        if self._reduction is not None:
            self._push_all(self._reduction.results())
        run, self._run = self._run, None
        if run is not None:
            first = run.first
            counts = np.frombuffer(
                run.payloads[0] if len(run.payloads) == 1 else b"".join(run.payloads), first.dtype
            )
            self.stats.bytes += counts.nbytes
            counts = counts.reshape(-1, first.settings.n)
            found = estimators.histogram(counts)
            self._scan.repeats.add(counts, first.frame, first.index)
            scale, missed = first.dwell_scale, run.missed
            self._push(
                Batch(first.frame, first.index, found, run.pause, scale, missed, run.arrival)
            )

    def catch_up(self, *, briefly: bool = False) -> None:
        """Do what was waiting for a quiet moment; `briefly`, without waiting for the stages."""
        self.flush()
        for sink in self._sinks:
            sink.caught_up()
        if self._estimation is not None:
            self._estimation.catch_up(briefly=briefly)

    def tick(self, now: float, idle_timeout: float) -> None:
        """Let time pass: end an idle scan and tick the sinks. Call often, between messages."""
        if self._ticked is None or now - self._ticked >= TICK_S:
            self._sequencer.expire(now, idle_timeout)
            if self._estimation is not None:
                self._estimation.tick()
            self._tick_sinks(now)

    def end_scan(self, status: str, reason: str) -> None:
        """End the running scan, if any, and flush its rows."""
        self._sequencer.end(status, reason)

    def close(self, *, flush: bool = True) -> None:
        """End the running scan (after a failure, pass `flush=False`) and close every sink."""
        with ExitStack() as closing:
            for sink in self._sinks:
                closing.callback(sink.close)
            closing.callback(self._stop_reducing)
            closing.callback(self._stop_estimating)
            if flush:
                self.end_scan("shutdown", "the input was closed")

    # A sequencer calls the next three: the pipeline's own, or the service's through its backlog.

    def begin(self, settings: ScanSettings, arrival: float, carried: str | None) -> Scan:
        carried = None if self._learn_detector else carried
        detector = self._detector or carried
        scan = self._scan = Scan.start(settings, self._names, self._options, arrival, detector)
        if scan.reducer is not None:
            self._reduction = Reduction(scan.reducer, scan.geometry, self._stay_alive, scan.repeats)
        elif self._check_order:
            scan.order = OrderWatch(settings.n)
        self.stats.scans += 1
        size = (settings.width, settings.height, settings.n)
        self._log.info("start", "Scan %a started: %d x %d pixels, n = %d", scan.name, *size)
        for name, why in scan.unavailable.items():
            self._log.warning("unavailable", "%s cannot run on scan %a: %s", name, scan.name, why)
        if settings.dose not in (None, scan.options.dose) and self._options.dose:
            doses = (self._options.dose, settings.dose)
            self._log.warning("dose", "Using --dose %g, although the stream says %g", *doses)
        if carried and carried != detector:
            text = "Using --detector, although scan %a carries another"
            self._log.warning("detector", text, scan.name)
        for sink in self._sinks:
            sink.scan_started(scan)
        self._estimation = Estimation(scan, self._sinks, self.stats, self._stay_alive)
        self._running = True
        return scan

    def take(self, block: Block, arrival: float, skip: int, missed: int, pause: float) -> None:
        for hook in self._per_message:
            hook(self._scan, block, arrival)
        if block.time_s is not None:
            self._scan.spectrum.take_stamp(block, pause)
        payload = block.frames[2]
        if self._reduction is not None:
            self.stats.bytes += len(payload)
            self._push_all(self._reduction.add(block, arrival, skip, missed, pause))
            return
        order = self._scan.order
        if order and order.is_open and order.add(block.counts[skip:]):
            self._log.warning("order", "In scan %a, %s", self._scan.name, order.fault)
        if skip or len(payload) >= SMALL_BYTES:
            self.flush()
            self._push_in_pieces(block, arrival, skip, missed, pause)
            return
        run = self._run
        if (
            run is None
            or missed
            or pause
            or block.dwell_scale != run.first.dwell_scale
            or block.dtype is not run.first.dtype
        ):
            self.flush()
            # End the run at a multiple of `most` visits of the scan. The estimators cut their work
            # there anyway, so that saves them a step.
            most = piece_visits(block) // 4
            limit = block.index + most - self._scan.received % max(most, 1)
            limit = min(limit, block.settings.visits)
            run = self._run = _Run(block, missed, pause, arrival, [], block.index, limit)
        run.payloads.append(payload)
        run.arrival = arrival
        run.stop += block.visits
        if run.stop >= run.limit:
            self.flush()

    def finish(self, end: End | None, arrival: float) -> None:
        scan, self._running = self._scan, False
        if end is not None:
            for hook in self._per_message:
                hook(scan, end, arrival)
        if self._reduction is not None:
            self._push_all(self._reduction.finish())
            self._stop_reducing()
        self.flush()
        assert self._estimation is not None
        self._estimation.finish()
        totals = (scan.name, scan.status, scan.received, scan.missed)
        self._log.info("end", "Scan %a ended (%s): %d visits received, %d missed", *totals)
        for caveat in scan.caveats:
            self._log.warning("caveat", "In scan %a, %s", scan.name, caveat)
        for sink in self._sinks:
            sink.scan_ended(scan)
        self._stop_estimating()

    def _push_in_pieces(
        self, block: Block, arrival: float, skip: int, missed: int, pause: float
    ) -> None:
        self.stats.bytes += len(block.frames[2])
        for start, found in self._pieces.of(block, skip):
            index = block.index + start
            self._scan.repeats.add(block.counts[start : start + found.visits], block.frame, index)
            self._push(Batch(block.frame, index, found, pause, block.dwell_scale, missed, arrival))
            missed, pause = 0, 0.0
            self._stay_alive()

    def _push_all(self, batches: Iterable[Batch]) -> None:
        for batch in batches:
            self._push(batch)
            self._stay_alive()

    def _stay_alive(self) -> None:
        """Health must keep reporting while one long step is worked through."""
        if self._ticked is not None and (now := clock.now()) - self._ticked >= 2 * TICK_S:
            self._tick_sinks(now)

    def _stop_reducing(self) -> None:
        reduction, self._reduction = self._reduction, None
        if reduction is not None:
            reduction.close()

    def _stop_estimating(self) -> None:
        self._pieces.clear()
        estimation, self._estimation = self._estimation, None
        if estimation is not None:
            estimation.close()

    def _push(self, batch: Batch) -> None:
        assert self._estimation is not None
        self._estimation.push(batch)

    def _tick_sinks(self, now: float) -> None:
        self._ticked = now
        for sink in self._sinks:
            sink.tick(now)
