"""Sending a file's messages to a service, at a pace."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from streamer import wire
from streamer.client import Sender
from streamer.common import clock
from streamer.offline.readers.items import Item

# A replay held up for longer than this carries on from there and does not race to catch up.
_SLACK_S = 0.5
# The longest sleep. A wait on the event would be good only to 16 ms on Windows.
_SLICE_S = 0.1


class Player:
    """Plays scans through a sender whose `timeout` is short, until `stop` is set."""

    def __init__(
        self, sender: Sender, speed: float, stop: threading.Event, activity: str = "replay"
    ) -> None:
        self._activity = activity
        self._sender, self._speed, self._stop = sender, speed, stop

    def play(self, items: Iterable[Item]) -> int:
        """Send one scan and return its number of visits. The scan is ended whatever happens."""
        visits, running, origin = 0, None, None
        reason, end = f"the {self._activity} failed", None
        try:
            for message, arrival, _ in items:
                if origin is not None:
                    origin = self._wait(origin, arrival / self._speed)
                if isinstance(message, wire.End) and running is None:
                    continue
                if not self._deliver(message.frames):
                    end = message.frames if isinstance(message, wire.End) else None
                    break
                if origin is None:
                    origin = clock.now() - arrival / self._speed
                if isinstance(message, wire.Block):
                    visits, running = visits + message.visits, message.settings.scan
                else:
                    running = None
            stopped = f"the {self._activity} was stopped"
            reason = stopped if self._stop.is_set() else "the recording has no end"
        finally:
            if running is not None:
                end = end or wire.encode_end(running, "aborted", reason)
                if not self._deliver(end):
                    with contextlib.suppress(TimeoutError):
                        self._sender.forward(end)
        return visits

    def _wait(self, origin: float, due: float) -> float:
        """Sleep until `due` seconds after `origin`, and return the origin from now on."""
        if math.isinf(self._speed):
            return origin
        while (left := origin + due - clock.now()) > 0 and not self._stop.is_set():
            time.sleep(min(left, _SLICE_S))
        return origin if left > -_SLACK_S else origin - left

    def _deliver(self, frames: wire.Frames) -> bool:
        while not self._stop.is_set():
            with contextlib.suppress(TimeoutError):
                self._sender.forward(frames)
                return True
        return False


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
