"""Sending a file's messages to a service, at a pace."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from streamer import wire
from streamer.client import Sender
from streamer.client.pacing import Pace, deliver
from streamer.offline.readers.items import Item


class Player:
    """Plays scans through a sender whose `timeout` is short, until `stop` is set."""

    def __init__(
        self, sender: Sender, speed: float, stop: threading.Event, activity: str = "replay"
    ) -> None:
        self._activity = activity
        self._sender, self._speed, self._stop = sender, speed, stop

    def play(self, items: Iterable[Item]) -> int:
        """Send one scan and return its number of visits. The scan is ended whatever happens."""
        visits, running, pace, first = 0, None, None, 0.0
        reason, end = f"the {self._activity} failed", None
        try:
            for message, arrival, _ in items:
                if pace is not None:
                    pace.wait((arrival - first) / self._speed)
                if isinstance(message, wire.End) and running is None:
                    continue
                if self._stop.is_set() or not deliver(self._sender, message.frames, self._stop):
                    end = message.frames if isinstance(message, wire.End) else None
                    break
                if pace is None:
                    pace, first = Pace(self._stop), arrival
                if isinstance(message, wire.Block):
                    visits, running = visits + message.visits, message.settings.scan
                else:
                    running = None
            stopped = f"the {self._activity} was stopped"
            reason = stopped if self._stop.is_set() else "the recording has no end"
        finally:
            if running is not None:
                end = end or wire.encode_end(running, "aborted", reason)
                deliver(self._sender, end, self._stop)
        return visits


def with_detector(
    items: Iterable[Item], detector: str | None, warn: Callable[[str], None]
) -> Iterator[Item]:
    """Put a detector file's text into the first block of each scan of waveforms."""
    scan = None
    for item in items:
        block = item.message
        if not isinstance(block, wire.Block):
            scan = None
        elif detector and block.settings.signal == "waveform" and block.settings.scan != scan:
            scan = block.settings.scan
            try:
                frames = wire.with_detector(block.frames, detector)
                item = item._replace(message=replace(block, frames=frames, detector=detector))
            except ValueError as error:
                warn(f"the detector is not sent: {error}")
        yield item
