"""The input socket, and the backlog of messages read from it but not yet processed."""

from __future__ import annotations

import errno
import logging
from collections import deque
from collections.abc import Callable
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamer import wire
from streamer.common import clock
from streamer.common.logs import LimitedLog
from streamer.pipeline.stats import StreamStats
from streamer.transport.endpoints import attach
from streamer.transport.handshakes import REFUSALS

# ZeroMQ drops the connection rather than buffer a longer frame. The margin over the limit on
# counts lets a block that is only somewhat too large be refused without that.
LARGEST_FRAME = wire.MAX_COUNTS_BYTES + 16 * 2**20
# ZeroMQ's own queue is limited in messages and cannot safely be resized in use. It gets one place
# for each 1.5 MiB of budget, so with blocks up to that size it holds at most one more budget.
_BYTES_PER_PLACE = 3 * 2**19
_COPIED_BYTES = 8192  # a smaller frame would keep ZeroMQ's whole 8 KiB read buffer alive
_OVERHEAD_BYTES = 1024  # Python's objects for one message, rounded up
_READ_S = 0.005  # the longest spell of reading before other work gets a turn
_RETRY_WAIT_S = 0.3  # ZeroMQ announces a retry at once, unless it has given the peer up

_NOBLOCK = int(zmq.NOBLOCK)
_EVENTS = (
    REFUSALS | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
)


class Intake:
    """Reads and checks messages until the backlog's byte budget is used up.

    It then stops reading, which holds a lossless sender back and makes any other drop.
    """

    def __init__(
        self, socket: zmq.Socket[bytes], endpoint: str, stats: StreamStats, *, bind: bool
    ) -> None:
        self.backlog: deque[tuple[wire.Message, float, int]] = deque()  # message, arrival, cost
        self._socket = socket
        self._stats = stats
        self._bind = bind
        self._reader = wire.Reader()
        self._log = LimitedLog(logging.getLogger(__name__), burst=4)
        self._greeted = False  # the latest connection got through its handshake
        self._dropped_at: float | None = None
        self._refused = 0  # failed handshakes whose disconnection is still to be announced
        socket.maxmsgsize = LARGEST_FRAME
        socket.rcvhwm = min(max(2, stats.backlog_budget // _BYTES_PER_PLACE), 1000)
        if socket.type == zmq.SUB:
            socket.subscribe(b"")  # everything, so that a misspelt topic is reported
        self._monitor = socket.get_monitor_socket(_EVENTS)
        self.endpoint = attach(socket, endpoint, bind=bind)

    def wait(self, milliseconds: int) -> bool:
        """Whether a message is there to be read within the time."""
        return bool(self._socket.poll(milliseconds))

    def read(self, reject: Callable[[wire.Rejected], None], budget: int) -> None:
        """Move what has arrived into the backlog, without waiting."""
        recv: Any = self._socket.recv
        check, append, now = self._reader.read, self.backlog.append, clock.now
        held = self._stats.backlog_bytes
        arrival = now()
        deadline = arrival + _READ_S
        while held < budget and arrival < deadline:
            try:
                part = recv(_NOBLOCK, False)
            except zmq.Again:
                break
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
            cost = _OVERHEAD_BYTES + len(frames[1]) + len(frames[-1])
            append((message, arrival, cost))
            held += cost
        self._stats.backlog_bytes = held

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
