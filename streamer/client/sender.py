"""A sender that waits rather than drops."""

from __future__ import annotations

import math
import signal
import sys
import threading
from collections import deque
from collections.abc import Mapping
from typing import Any, Self

import zmq
from numpy.typing import NDArray

from streamer import defaults, wire
from streamer.common import clock
from streamer.transport.endpoints import attach
from streamer.transport.handshakes import Handshakes
from streamer.transport.security import ClientKeys
from streamer.wire.encoding import marked_lossless

# The queue towards the service: 64 messages of up to 1 MiB, or 64 MiB of larger ones.
_QUEUED_MESSAGES = 64
_LARGE_BYTES = 2**20
_QUEUED_BYTES = _QUEUED_MESSAGES * _LARGE_BYTES
_SLICE_MS = 100  # waits are cut into slices so that Ctrl-C also works on Windows
_LAST_MESSAGES_MS = 1000  # how long a sender that is leaving on an error waits for them to go

# As plain integers, since pyzmq's enums are slow to combine.
_EVENTS, _POLLIN, _SNDMORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.SNDMORE)


class Sender:
    """Sends blocks of counts or of a waveform, blocking while the service is absent or behind.

    It binds, to suit a service with default settings. Use `bind=False` with `serve --input-bind`
    and `push=True` with `serve --input-type pull`. A wait longer than `timeout` seconds raises
    `TimeoutError`, and that message has then not been sent. Use it from one thread at a time.
    """

    def __init__(
        self,
        endpoint: str = defaults.INPUT,
        *,
        bind: bool = True,
        push: bool = False,
        keys: ClientKeys | None = None,
        timeout: float | None = None,
    ) -> None:
        self.timeout = timeout
        self._push = push
        self._subscriptions: set[bytes] = set()
        self._large: deque[tuple[zmq.MessageTracker, int]] = deque()
        self._reader = wire.Reader()
        self._half_sent = False
        self._closing = self._gave_up = False
        self._closed = threading.Event()
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.PUSH if push else zmq.XPUB)
        try:
            socket.sndhwm = _QUEUED_MESSAGES
            socket.sndtimeo = _SLICE_MS
            # Otherwise a new connection would inherit the subscription of the one before it.
            socket.immediate = True
            if not push:
                socket.set(zmq.XPUB_NODROP, 1)
            if keys is not None:
                keys.apply(socket)
            self._handshakes = Handshakes(socket, has_keys=keys is not None)
            self.endpoint = attach(socket, endpoint, bind=bind)
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        elif not self._closing:
            self._finish(_LAST_MESSAGES_MS)

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the service listens. False if it does not within `timeout` seconds."""
        deadline = math.inf if timeout is None else clock.now() + timeout
        while not self._has_listener():
            self._handshakes.refusal()
            left_ms = (deadline - clock.now()) * 1000
            if left_ms <= 0:
                return False
            event = zmq.POLLOUT if self._push else zmq.POLLIN
            self._socket.poll(math.ceil(min(left_ms, _SLICE_MS)), event)
        return True

    def send(
        self,
        settings: wire.ScanSettings,
        counts: NDArray[Any],
        *,
        frame: int,
        index: int,
        time_s: float | None = None,
        dwell_scale: float = 1.0,
        meta: Mapping[Any, Any] | None = None,
        detector: str | None = None,
    ) -> None:
        """Send the visits from `index` on. `counts` is (..., n), and may be reused at once.

        If `settings.signal` is "waveform", it holds the digitiser's samples, and `detector` may be
        the text of a detector file, which the service reads from the first block it gets of a scan.
        Raises `ValueError` for a block that the service would reject.
        """
        frames = wire.encode_block(
            settings,
            counts,
            frame=frame,
            index=index,
            time_s=time_s,
            dwell_scale=dwell_scale,
            meta=meta,
            lossless=True,
            detector=detector,
        )
        self._reader.read(frames)
        self._send(frames)

    def end(self, scan: str, status: str = "complete", reason: str | None = None) -> None:
        """End a scan as "complete" or "aborted", which flushes its last rows."""
        frames = wire.encode_end(scan, status, reason)
        self._reader.read(frames)
        self._send(frames)

    def forward(self, frames: wire.Frames) -> None:
        """Send a message that is already encoded, such as a recorded one, marked as lossless."""
        if len(frames) == 3:
            frames = (frames[0], marked_lossless(bytes(frames[1])), frames[2])
        self._send(frames)

    def close(self) -> None:
        """Wait until everything has left, and release the port.

        Raises `TimeoutError` if that takes longer than `timeout`; the rest is then lost. A signal
        ends the wait only if its handler raises, as that of Ctrl-C does.
        """
        timeout = self.timeout
        linger_ms = -1 if timeout is None else max(math.ceil(timeout * 1000), _LAST_MESSAGES_MS)
        self._finish(linger_ms)
        if self._gave_up:
            self._gave_up = False
            raise TimeoutError(
                f"the service at {self.endpoint} did not take the last messages within "
                f"{linger_ms / 1000:g} s, so they are lost; check that it is running"
            )

    def _finish(self, linger_ms: int) -> None:
        """Close on a thread with signals blocked, since any signal ends ZeroMQ's wait silently."""

        def destroy() -> None:
            started = clock.now()
            try:
                self._context.destroy(linger=linger_ms)
                # It does not say whether it gave up, and its timers are only good to a millisecond.
                self._gave_up = 0 <= linger_ms <= (clock.now() - started) * 1000 + 2
            finally:
                self._closed.set()

        def destroy_undisturbed() -> None:
            if sys.platform != "win32":
                signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
            destroy()

        if not self._closing:
            self._closing = True
            thread = threading.Thread(target=destroy_undisturbed, name="beamtrack-sender")
            thread.daemon = True
            try:
                thread.start()
            except RuntimeError:  # Python 3.12 starts none from `atexit`.
                destroy()
        while not self._closed.wait(_SLICE_MS / 1000):
            pass

    def _has_listener(self) -> bool:
        """XPUB sends succeed when nobody listens, so subscriptions are followed here."""
        if self._push:
            return bool(self._socket.poll(0, zmq.POLLOUT))
        while self._socket.get(_EVENTS) & _POLLIN:  # type: ignore[operator]
            event = self._socket.recv()
            if event[:1] == b"\x01":
                self._subscriptions.add(event[1:])
            else:
                self._subscriptions.discard(event[1:])
        return bool(self._subscriptions)

    def _send(self, frames: wire.Frames) -> None:
        deadline = math.inf if self.timeout is None else clock.now() + self.timeout
        if self._half_sent:
            # Ctrl-C cut the last message short. Unless it is ended, it swallows this one.
            self._half_sent = False
            self._socket.send(b"")
        while not self._try_to_begin(frames[0]):
            cure = self._handshakes.refusal()
            if clock.now() >= deadline:
                raise TimeoutError(
                    f"nothing took a message at {self.endpoint} for {self.timeout:g} s; "
                    + (cure or "check that `beamtrack serve` is running with this --input")
                )
        # Once ZeroMQ has taken the first frame it takes the rest without waiting.
        self._half_sent = True
        for frame in frames[1:-1]:
            self._socket.send(frame, _SNDMORE)
        last = frames[-1]
        large = bytes(last) if len(last) > _LARGE_BYTES else None
        self._half_sent = False
        if large is None:
            self._socket.send(last)
        else:
            tracker = self._socket.send(large, copy=False, track=True)
            assert tracker is not None
            self._large.append((tracker, len(last)))
        self._handshakes.succeeded()

    def _try_to_begin(self, topic: bytes) -> bool:
        """Send a message's first frame, if within one slice there is room and a listener."""
        try:
            while self._large and sum(size for _, size in self._large) > _QUEUED_BYTES:
                self._large[0][0].wait(_SLICE_MS / 1000)
                self._large.popleft()
            if not (self._push or self.wait(_SLICE_MS / 1000)):
                return False
            self._socket.send(topic, _SNDMORE)
        except (zmq.Again, zmq.NotDone):
            return False
        return True
