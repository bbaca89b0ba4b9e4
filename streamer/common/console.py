"""Standard output and error that never hold up, or fail, whoever writes to them.

A terminal can be paused, selecting text blocks a Windows console, and a pipe can fill or close.
"""

from __future__ import annotations

import io
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

_BUDGET_BYTES = 2**20  # some ten thousand lines
_PIECE_OVERHEAD_BYTES = 100  # of Python's objects
_EXIT_WAIT_S = 2.0  # at exit, a console that takes nothing for this long is given up on
_RETRY_S = 0.05


class _Spooler:
    """Writes on a thread of its own, in order. The oldest text gives way when too much waits."""

    def __init__(self) -> None:
        self._pieces: deque[tuple[Any, bytes]] = deque()
        self._bytes = self._written = self._lost_lines = 0
        self._changed = threading.Condition()
        self._running = False

    def put(self, file: Any, data: bytes) -> None:
        with self._changed:
            self._pieces.append((file, data))
            self._bytes += len(data) + _PIECE_OVERHEAD_BYTES
            while self._bytes > _BUDGET_BYTES and len(self._pieces) > 1:
                self._lost_lines += self._take()[1].count(b"\n")
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, name="beamtrack-console", daemon=True).start()

    def drain(self, *, patient: bool) -> None:
        """Wait for what is left; unless `patient`, only while the console takes some of it."""
        with self._changed:
            before = None
            while self._running and (patient or before != self._written):
                before = self._written
                self._changed.wait_for(lambda: not self._running, _EXIT_WAIT_S)

    def _take(self) -> tuple[Any, bytes]:
        file, data = self._pieces.popleft()
        self._bytes -= len(data) + _PIECE_OVERHEAD_BYTES
        return file, data

    def _run(self) -> None:
        while True:
            with self._changed:
                if not self._pieces:
                    self._running = False
                    self._changed.notify_all()
                    return
                file, data = self._take()
                lost, self._lost_lines = self._lost_lines, 0
            if lost:
                note = f"({lost:,} lines were dropped while the console was blocked){os.linesep}"
                data = note.encode() + data
            # That nobody reads any longer is no reason to stop.
            with suppress(OSError, ValueError):
                while data:
                    if (count := file.write(data)) is None:  # full, and set not to block
                        time.sleep(_RETRY_S)
                    data = data[count or 0 :]
            self._written += 1


class _Stream(io.TextIOBase):
    """Stands in for `sys.stdout` or `sys.stderr`."""

    def __init__(self, original: TextIO, spooler: _Spooler) -> None:
        self._original, self._spooler = original, spooler
        # Below the buffer, whose lock would hang the exit if it were stuck in a write. But above
        # the descriptor: a Windows console would take the UTF-8 for text in its own code page.
        self._file: Any = getattr(original.buffer, "raw", original.buffer)
        self._descriptor = original.fileno()

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._original.encoding

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return self._original.isatty()

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        data = text.replace("\n", os.linesep).encode(self.encoding, "backslashreplace")
        self._spooler.put(self._file, data)
        return len(text)


@contextmanager
def never_blocking(*, patient: bool = False) -> Iterator[None]:
    """Send `sys.stdout` and `sys.stderr`, and so the log, through a bounded queue.

    On leaving, a blocked console is waited for only if `patient`.
    """
    spooler = _Spooler()

    def stand_in(stream: TextIO) -> Any:
        try:
            stream.flush()
            return _Stream(stream, spooler)
        except (AttributeError, OSError, ValueError):  # It is absent, or no file of the system's.
            return stream

    try:
        with redirect_stdout(stand_in(sys.stdout)), redirect_stderr(stand_in(sys.stderr)):
            yield
    finally:
        spooler.drain(patient=patient)
