"""Stopping a command that sends or writes a scan, between two of its messages."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE_S = 0.25  # of a sender, between looks at whether it has been told to stop


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM set the event, so that no message or file is cut off half written."""
    stop = threading.Event()
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in signal.Signals:
            if number.name in ("SIGINT", "SIGTERM", "SIGBREAK"):
                previous[number] = signal.signal(number, lambda *_: stop.set())
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
