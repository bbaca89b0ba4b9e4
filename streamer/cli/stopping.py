"""How commands stop on a signal: between two messages, or at once but tidily."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from streamer.client import Sender

POLL_S = 0.25  # the longest wait on a socket between two checks for a request to stop
STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK")
HANG_UP = "SIGHUP"  # The terminal has closed.


class Interrupted(KeyboardInterrupt):
    """Any signal to stop, unwinding as Ctrl-C does. `status` is what a shell would report."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number


@contextmanager
def handling(handler: Callable[[int], object], *names: str) -> Iterator[None]:
    """Call `handler` on those of the signals that this system has. `nohup` keeps its effect."""
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in signal.Signals:
            under_nohup = number.name == HANG_UP and signal.getsignal(number) == signal.SIG_IGN
            if number.name in names and not under_nohup:
                previous[number] = signal.signal(number, lambda number, _: handler(number))
    try:
        yield
    finally:
        for number, before in previous.items():
            # None stands for a handler that Python did not install, and cannot put back.
            signal.signal(number, signal.SIG_DFL if before is None else before)


def interrupt_on_signals() -> AbstractContextManager[None]:
    """A signal raises `Interrupted`, so that unfinished files are removed."""

    def interrupt(number: int) -> NoReturn:
        raise Interrupted(number)

    return handling(interrupt, *STOP_SIGNALS, HANG_UP)


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """A signal sets the event, so that no message or file is cut off half written."""
    stop = threading.Event()
    with handling(lambda _: stop.set(), *STOP_SIGNALS, HANG_UP):
        yield stop


def deliver_the_rest(sender: Sender, stop: threading.Event) -> None:
    """However slow the service is, it gets the last blocks, unless the user gives up on it."""
    try:
        with interrupt_on_signals():
            if not stop.is_set():
                sender.timeout = None
                sender.close()
    except Interrupted:
        print("Stopped before the service had taken the last blocks", file=sys.stderr)
        raise
