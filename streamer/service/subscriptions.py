"""Which topics of an XPUB socket have a subscriber."""

from __future__ import annotations

import zmq

from estimators.registry import LIVE_METHODS
from streamer.sink import KINDS

_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
_SUBSCRIBE, _CANCEL = b"\x01", b"\x00"
_MOST_AT_ONCE = 1000  # notices, so that a flood of them cannot hold up the estimates


class Subscriptions:
    """The socket gives notice of a prefix's first subscriber, and when the last has gone."""

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket = socket
        self._topics = [b"beam", *(f"{k}.{name}".encode() for k in KINDS for name in LIVE_METHODS)]
        self._prefixes: set[bytes] = set()  # only those that begin a topic, of which there are few
        self._heard: set[str] = set()

    def hears(self, topic: str) -> bool:
        """A yes may be a moment old, but a no never is."""
        if topic not in self._heard:
            self.read()
        return topic in self._heard

    def heard(self, estimator: str) -> list[str]:
        """The kinds of an estimator's rows that have a subscriber."""
        self.read()
        return [kind for kind in KINDS if f"{kind}.{estimator}" in self._heard]

    def read(self) -> None:
        taken = 0
        while taken < _MOST_AT_ONCE and int(self._socket.get(_EVENTS)) & _POLLIN:
            notice, taken = self._socket.recv(), taken + 1
            action, prefix = notice[:1], notice[1:]
            if action == _CANCEL:
                self._prefixes.discard(prefix)
            elif action == _SUBSCRIBE and any(topic.startswith(prefix) for topic in self._topics):
                self._prefixes.add(prefix)
        if taken:
            prefixes = tuple(self._prefixes)
            self._heard = {topic.decode() for topic in self._topics if topic.startswith(prefixes)}
