"""Headerless samples from a pipe, kept until the sweeps in them have been cut."""

from __future__ import annotations

import io
import queue
import tempfile
import threading
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from streamer.errors import UserError

_READ_BYTES = 2**20
_QUEUED_READS = 64
_PAGE_BYTES = 16 * 2**20
_PAGES_IN_MEMORY = 8
# Finding a frame signal can take a few frames of looking ahead. Those wait on disk.
_MOST_PAGES = 500
_POLL_S = 0.1


class PipeBuffer:
    """A `SampleBuffer` of interleaved samples. It ends with the stream, or when `stop` is set.

    A thread of its own reads the stream, so that a busy moment here does not stall the digitiser.
    """

    def __init__(
        self, stream: IO[bytes], dtype: np.dtype[Any], channels: int, stop: threading.Event
    ) -> None:
        self.first = 0
        self._dtype, self._channels, self._stop = dtype, channels, stop
        self._sample_bytes = dtype.itemsize * channels
        self._page_samples = max(_PAGE_BYTES // self._sample_bytes, 1)
        self._pages: dict[int, IO[bytes]] = {}
        self._bytes, self._ended = 0, False
        self._closed = threading.Event()
        self._reads: queue.Queue[bytes | OSError] = queue.Queue(_QUEUED_READS)
        threading.Thread(target=self._listen, args=(stream,), name="pipe", daemon=True).start()

    @property
    def surplus(self) -> int:
        """The bytes at the stream's end that make no whole sample."""
        return self._bytes % self._sample_bytes if self._ended else 0

    def reach(self, stop: float) -> int:
        while self._bytes // self._sample_bytes < stop and not (self._ended or self._stop.is_set()):
            try:
                data = self._reads.get(timeout=_POLL_S)
            except queue.Empty:
                continue
            if isinstance(data, OSError):
                raise data
            self._ended = not data
            self._keep(memoryview(data))
        return self._bytes // self._sample_bytes

    def read(self, channel: int, start: int, stop: int) -> NDArray[Any]:
        out = np.empty(stop - start, self._dtype.newbyteorder("="))
        at = start
        while at < stop:
            number, offset = divmod(at, self._page_samples)
            count = min(stop - at, self._page_samples - offset)
            page = self._pages[number]
            page.seek(offset * self._sample_bytes)
            samples = np.frombuffer(page.read(count * self._sample_bytes), self._dtype)
            out[at - start : at - start + count] = samples[channel :: self._channels]
            at += count
        return out

    def release(self, before: float) -> None:
        before = min(before, self._bytes // self._sample_bytes)
        while self.first + self._page_samples <= before:
            self._pages.pop(self.first // self._page_samples).close()
            self.first += self._page_samples

    def close(self) -> None:
        self._closed.set()
        for page in self._pages.values():
            page.close()

    def _keep(self, data: memoryview) -> None:
        page_bytes = self._page_samples * self._sample_bytes
        while data:
            number, offset = divmod(self._bytes, page_bytes)
            if number not in self._pages:
                self._pages[number] = self._new_page()
            self._pages[number].seek(offset)
            written = self._pages[number].write(data[: page_bytes - offset])
            self._bytes, data = self._bytes + written, data[written:]

    def _new_page(self) -> IO[bytes]:
        if len(self._pages) >= _MOST_PAGES:
            raise UserError(
                f"no sweep could be placed in {_MOST_PAGES * _PAGE_BYTES / 1e9:.0f} GB of input. "
                "Check --frame-sync and --size on a saved capture."
            )
        held = sum(isinstance(page, io.BytesIO) for page in self._pages.values())
        return io.BytesIO() if held < _PAGES_IN_MEMORY else tempfile.TemporaryFile()

    def _listen(self, stream: IO[bytes]) -> None:
        data: bytes | OSError | None = None
        while not self._closed.is_set():
            try:
                data = stream.read(_READ_BYTES) if data is None else data
                self._reads.put(data, timeout=_POLL_S)
            except queue.Full:
                continue
            except OSError as error:
                data = error
                continue
            if not data or isinstance(data, OSError):
                return
            data = None
