"""The input socket."""

from __future__ import annotations

import errno
import logging
from collections.abc import Callable
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamer import wire
from streamer.common import clock
from streamer.common.logs import LimitedLog
from streamer.pipeline.stats import StreamStats
from streamer.service.backlog import OVERHEAD_BYTES
from streamer.transport.endpoints import attach
from streamer.transport.handshakes import REFUSALS

# ZeroMQ drops the connection rather than buffer a longer frame. The margin over the limit on
# counts lets a block that is only somewhat too large be refused without that.
LARGEST_FRAME = wire.MAX_COUNTS_BYTES + 16 * 2**20
# ZeroMQ's own queue is limited in messages, and resizing it in use can stall it for good. So it
# gets as many places as this share of the budget has for the largest blocks. With very few,
# threads take turns at every message.
_QUEUE_SHARE, _FEWEST_PLACES = 0.75, 4
_COPIED_BYTES = 8192  # a smaller frame would keep ZeroMQ's whole 8 KiB read buffer alive
_READ_S = 0.005  # the longest spell of reading before other work gets a turn
_SILENT_S = 0.01  # a longer wait for a message is the sender's doing, not the scheduler's
_RETRY_WAIT_S = 0.3  # ZeroMQ announces a retry at once, unless it has given the peer up

_NOBLOCK, _POLLIN = int(zmq.NOBLOCK), int(zmq.POLLIN)
_EVENTS = (
    REFUSALS | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
)


class Intake:
    """Reads and checks messages. Not to read holds a lossless sender back, and makes others drop.

    `most_queued_bytes` is what ZeroMQ's queue holds when it is full of blocks like the latest.
    `caught_up` is when nothing was last known to wait, there or behind it.
    """

    def __init__(
        self, socket: zmq.Socket[bytes], endpoint: str, stats: StreamStats, *, bind: bool
    ) -> None:
        self.most_queued_bytes = 0
        self.caught_up = clock.now()
        self._burst = 0  # messages since the queue was last empty
        self._socket = socket
        self._stats = stats
        self._bind = bind
        self._reader = wire.Reader()
        self._log = LimitedLog(logging.getLogger(__name__), burst=4)
        self._greeted = False  # the latest connection got through its handshake
        self._dropped_at: float | None = None
        self._refused = 0  # failed handshakes whose disconnection is still to be announced
        socket.maxmsgsize = LARGEST_FRAME
        places = int(_QUEUE_SHARE * stats.backlog_budget / wire.MAX_COUNTS_BYTES)
        socket.rcvhwm = self._places = max(_FEWEST_PLACES, places)
        if socket.type == zmq.SUB:
            socket.subscribe(b"")  # everything, so that a misspelt topic is reported
        self._polled = [(socket, _POLLIN)]
        self._monitor = socket.get_monitor_socket(_EVENTS)
        self.endpoint = attach(socket, endpoint, bind=bind)

    def wait(self, milliseconds: int) -> bool:
        """Whether a message is there to be read within the time."""
        started = clock.now()
        is_there = bool(zmq.zmq_poll(self._polled, milliseconds))
        if (now := clock.now()) - started > _SILENT_S:
            self.caught_up = now
        return is_there

    def read(
        self,
        accept: Callable[[wire.Message, float], None],
        reject: Callable[[wire.Rejected], None],
        room: int,
    ) -> bool:
        """Pass on what has arrived, up to `room` bytes, without waiting. True if that was all."""
        recv: Any = self._socket.recv
        check, now = self._reader.read, clock.now
        arrival = now()
        deadline = arrival + _READ_S
        while room > 0 and arrival < deadline:
            # Most messages come alone, and asking is cheaper than a read that fails.
            if self._burst == 1 and not self._socket.get(zmq.EVENTS):
                return self._note_empty(arrival)
            try:
                part = recv(_NOBLOCK, False)
            except zmq.Again:
                return self._note_empty(arrival)
            self._burst += 1
            frames = [part.bytes if len(part) < _COPIED_BYTES else part.buffer]
            while part.more:
                part = recv(0, False)
                if len(frames) < 4:  # one too many is enough to reject it
                    frames.append(part.bytes if len(part) < _COPIED_BYTES else part.buffer)
            arrival = now()
            try:
                message = check(frames)
            except wire.Rejected as error:
                reject(error)
                continue
            size = len(frames[-1])
            if len(frames) == 3:
                self.most_queued_bytes = self._places * size
            room -= OVERHEAD_BYTES + len(frames[1]) + size
            accept(message, arrival)
        return False

    def _note_empty(self, now: float) -> bool:
        # A queue that was full is empty only until ZeroMQ's thread gets to fill it again.
        if self._burst < self._places:
            self.caught_up = now
        self._burst = 0
        return True

    def watch(self, now: float, reject: Callable[[wire.Rejected], None]) -> None:
        """Follow connections, and restore one that ZeroMQ has given up."""
        for _ in range(1000):
            if not self._monitor.poll(0):
                break
            self._note(recv_monitor_message(self._monitor)["event"], now)
        if self._dropped_at is None or now - self._dropped_at < _RETRY_WAIT_S or self.wait(0):
            return
        self._dropped_at = None
        if self._greeted:
            limit = wire.MAX_COUNTS_BYTES // 2**20
            detail = f"ZeroMQ dropped the sender for a frame far over {limit} MiB; reconnecting"
            reject(wire.Rejected("too_large", detail))
        self._greeted = False
        try:
            self._socket.disconnect(self.endpoint)
        except zmq.ZMQError as error:
            if error.errno != errno.ENOENT:
                raise
        self._socket.connect(self.endpoint)

    def close(self) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._monitor.close(linger=0)
            self._socket.close(linger=0)
        self._stats.senders = 0

    def _note(self, event: int, now: float) -> None:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._greeted = True
            self._stats.senders += 1
            self._log.info("connected", "A sender is connected on %s", self.endpoint)
        elif event == zmq.EVENT_CONNECT_RETRIED:
            self._greeted, self._dropped_at = False, None
        elif event == zmq.EVENT_DISCONNECTED:
            if self._refused:
                self._refused -= 1
            elif self._stats.senders:
                self._stats.senders -= 1
                self._log.info("disconnected", "A sender has left %s", self.endpoint)
            if not self._bind:
                self._dropped_at = now
        elif event & REFUSALS:
            self._refused += 1
            self._log.warning(
                "refused",
                "A peer on %s failed the handshake; check its socket type and CURVE keys",
                self.endpoint,
            )
