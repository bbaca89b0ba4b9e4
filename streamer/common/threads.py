"""Running one piece of work on a thread of its own."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future


def on_thread(name: str, work: Callable[[], None]) -> Future[None]:
    """Run on a daemon thread, which unlike an executor's cannot keep a failed process alive."""
    future: Future[None] = Future()

    def run() -> None:
        try:
            work()
            future.set_result(None)
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=f"beamtrack-{name}", daemon=True).start()
    return future
