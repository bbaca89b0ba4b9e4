"""Sending on a timetable, in a way that an event can stop at any time."""

from __future__ import annotations

import contextlib
import threading
import time

from streamer import wire
from streamer.client.sender import Sender
from streamer.common import clock

# A sender that is held up for longer than this does not race to make up the time.
SLACK_S = 0.5
# The longest sleep. A wait on the event would be good only to 16 ms on Windows.
_SLICE_S = 0.1


class Pace:
    """A timetable that begins now. After a hold-up it makes up only `catch_up_s`."""

    def __init__(self, stop: threading.Event, catch_up_s: float = 0.0) -> None:
        self._stop, self._catch_up_s = stop, catch_up_s
        self._origin = clock.now()

    def wait(self, due_s: float) -> None:
        """Sleep until this many seconds into the timetable."""
        while (early := self._origin + due_s - clock.now()) > 0 and not self._stop.is_set():
            time.sleep(min(early, _SLICE_S))
        if -early >= SLACK_S:
            self._origin += -early - self._catch_up_s


def deliver(sender: Sender, frames: wire.Frames, stop: threading.Event) -> bool:
    """Send a message, and return False if `stop` was set before it could be. It is always tried.

    The sender's `timeout` must be short, since `stop` is checked only between attempts.
    """
    while True:
        with contextlib.suppress(TimeoutError):
            sender.forward(frames)
            return True
        if stop.is_set():
            return False
