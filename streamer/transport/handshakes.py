"""Telling a client that it was turned away, which ZeroMQ by itself keeps quiet."""

from __future__ import annotations

import logging

import zmq
from zmq.utils.monitor import recv_monitor_message

log = logging.getLogger(__name__)

REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_NOT_LISTED = "the service refused this client's key; add its NAME.key to --curve-allow"
_WITH_KEYS = (
    "the handshake with the service failed; check that it uses CURVE keys on this socket "
    "(--curve-key, --curve-on) and that `keys` holds its own NAME.key"
)
_WITHOUT_KEYS = (
    "the handshake with the service failed; if it has a --curve-key this client needs CURVE keys "
    "too, and otherwise check the port and --input-type"
)


class Handshakes:
    """Follows a client's socket until it first gets through. Make it before the socket attaches."""

    def __init__(self, socket: zmq.Socket[bytes], *, has_keys: bool) -> None:
        self._socket = socket
        self._default_reason = _WITH_KEYS if has_keys else _WITHOUT_KEYS
        self._refusal: str | None = None
        address = f"inproc://handshakes-{id(self)}"
        socket.monitor(address, REFUSALS | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self._events = socket.context.socket(zmq.PAIR)
        # A full queue would block ZeroMQ's own thread. The client empties it whenever it waits.
        self._events.rcvhwm = 0
        self._events.connect(address)

    def refusal(self) -> str | None:
        """Why the service has turned this client away, if it has. A new reason is also logged."""
        while not self._events.closed and self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.succeeded()
            elif self._refusal != _NOT_LISTED:
                reason = (
                    _NOT_LISTED
                    if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH
                    else self._default_reason
                )
                if reason != self._refusal:
                    log.warning("Still waiting: %s", reason)
                self._refusal = reason
        return self._refusal

    def succeeded(self) -> None:
        """Stop following, so that no events gather while the client is too busy to ask."""
        if not self._events.closed:
            self._refusal = None
            self._socket.disable_monitor()
            self._events.close(linger=0)
