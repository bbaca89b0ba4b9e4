"""The files of one scan: named by the clock, flushed on time, rolled over at a size."""

from __future__ import annotations

import contextlib
import os
import sys
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from streamer.common import clock, disk
from streamer.common.threads import on_thread
from streamer.recording.compression import CompressionChoice
from streamer.recording.layout import Manifest
from streamer.recording.writer import ZSTD, RecordingWriter
from streamer.saving.names import create_unique

# A quarter of the promised second; the rest is for the queue and a busy machine.
_FLUSH_S = 0.25
_SYNC_S = 2.0
# A fast stream is synchronised after this much, so that it needs little of the page cache.
_SYNC_BYTES = 64 * 2**20
# The index of a file stays in memory until it closes, at about 600 bytes a chunk.
_MAX_CHUNKS = 50_000


class FileSeries:
    """Writes one scan into `folder`. Nothing touches the disk before the first `write`.

    If the open file is deleted or moved, `vanished` is told and the scan goes on in the next part.
    """

    def __init__(
        self,
        folder: Path,
        manifest: Manifest,
        roll_bytes: int,
        vanished: Callable[[Path], None] = lambda path: None,
    ) -> None:
        self._vanished = vanished
        self.path: Path | None = None
        self._folder = folder
        self._manifest = replace(manifest, series=uuid.uuid4().hex)
        self._roll_bytes = roll_bytes
        self._started = datetime.now(UTC)
        # Arrivals are timed by a clock that misses a sleep of the computer, and any correction of
        # the date. Each scan makes up for that once, so that its times are right and never step.
        self._correction_ns = round(self._started.timestamp() - clock.now()) * 10**9
        self._writer: RecordingWriter | None = None
        self._flushed = self._synced = time.monotonic()
        self._unsynced = 0  # bytes
        self._choice = CompressionChoice()
        self._sync: Future[None] | None = None

    def write(
        self,
        sequence: int,
        frames: Sequence[Any],
        arrival_ns: int,
        *,
        urgent: bool = False,
        busy: bool = False,
    ) -> int:
        """Add a message; returns the bytes by which the files grew.

        An `urgent` one is from a sender that cannot wait, so speed beats size if it is late or the
        service is `busy`.
        """
        is_block = len(frames) > 2
        if self._writer and is_block and self._is_full(self._writer):  # `end` stays with its part
            self.close()
        if self._writer is None and self.path is not None and not is_block:
            return 0  # That part has vanished, and `end` alone makes no recording.
        before = self._writer.size if self._writer else 0
        writer = self._writer = self._writer or self._open_next()
        writer.sequence = sequence
        now, write_s = clock.now(), writer.write_s
        late_s = now - arrival_ns / 1e9
        writer.compression = self._choice.choose(now, late_s, busy=busy) if urgent else ZSTD
        writer.write(frames, self._dated(arrival_ns))
        self._choice.note_write(writer.size - before, writer.write_s - write_s)
        self._unsynced += sum(map(len, frames))
        self.tick()
        return writer.size - before

    def remark(self, remarks: Sequence[str], time_ns: int) -> int:
        if self._writer is not None:
            self._writer.remark(remarks, self._dated(time_ns))
        return 0  # The file grows only when it is closed.

    def _dated(self, time_ns: int) -> int:
        return max(time_ns + self._correction_ns, 0)

    def _is_full(self, writer: RecordingWriter) -> bool:
        return writer.size >= self._roll_bytes or writer.chunks >= _MAX_CHUNKS

    def _open_next(self) -> RecordingWriter:
        self._folder.mkdir(parents=True, exist_ok=True)
        manifest = self._manifest

        def make(name: str) -> RecordingWriter:
            return RecordingWriter(self._folder / f"{name}-{manifest.part:03}.mcap", manifest)

        self._started, writer = create_unique(self._started, make)
        self.path, self._manifest = writer.path, replace(manifest, part=manifest.part + 1)
        return writer

    def tick(self) -> None:
        now = time.monotonic()
        if self._writer is None or now - self._flushed < _FLUSH_S:
            return
        self._flushed = now
        self._writer.flush()
        if not self._writer.is_in_place():
            self.close()
            return
        if self._sync is not None and self._sync.done():
            finished, self._sync = self._sync, None
            finished.result()
        if self._sync is None and (now - self._synced >= _SYNC_S or self._unsynced >= _SYNC_BYTES):
            self._synced, self._unsynced = now, 0
            self._sync = _sync_in_background(self._writer.fileno())

    def close(self) -> None:
        if self._writer is not None:
            writer, self._writer = self._writer, None
            if not writer.is_in_place():
                self._vanished(writer.path)
            writer.close()

    def abandon(self) -> None:
        if self._writer is not None:
            writer, self._writer = self._writer, None
            writer.abandon()


def _sync_in_background(descriptor: int) -> Future[None]:
    """fsync limits what a power cut costs, and is where a failing disk first reports an error.

    It can take seconds, during which flushes must go on.
    """
    own = os.dup(descriptor)

    def sync() -> None:
        try:
            disk.synchronise(own)
            _release_cache(own)
        finally:
            os.close(own)

    return on_thread("sync", sync)


def _release_cache(descriptor: int) -> None:
    """Free the memory that caches what is on the disk, where the system can be told to.

    Otherwise a fast stream takes ever new pages, which in a virtual machine costs half a core.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
