"""Writing one MCAP file."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import lz4.frame
import zstandard

from streamer.recording import layout
from streamer.recording.container import Compression, Container
from streamer.recording.layout import Manifest, Truth

# Damage costs a whole chunk. Chunks therefore start small and grow with the file, as a 64th of
# what is already written, up to the size at which their overhead stops mattering.
_SMALLEST_CHUNK = 16 * 2**10
_LARGEST_CHUNK = 2**20
_GROWTH = 64

_CHANNELS = {layout.TOPICS[channel].encode(): channel for channel in layout.WIRE_FRAMES}
_FORMATS = {layout.COUNTS: layout.COUNTS_FORMAT, layout.WAVEFORM: layout.WAVEFORM_FORMAT}

# On counts, level 1 packs as tightly as zstd's default, and is faster.
ZSTD = Compression("zstd", partial(zstandard.compress, level=1))
LZ4 = Compression("lz4", lz4.frame.compress)
# At this level lz4 only copies. Readers of format 1 need every chunk to be compressed in name.
COPY = Compression("lz4", partial(lz4.frame.compress, compression_level=-65536))
_NONE = Compression("", lambda data: data)


class RecordingWriter:
    """Writes wire messages to a new file; FileExistsError rather than overwrite one.

    >>> with RecordingWriter("scan.mcap") as writer:  # doctest: +SKIP
    ...     writer.write([b"counts", header, counts], time.time_ns())

    `sequence` numbers the next message. A caller that leaves messages out, or continues a scan
    from another file, sets it, so that readers can tell how many are missing. The
    `compression` of counts may change at any time.
    A file whose first message is a waveform gets format version 2 and is not compressed.
    """

    def __init__(self, path: str | os.PathLike[str], manifest: Manifest | None = None) -> None:
        self.path = Path(path)
        self.sequence = 0
        self.chunks = 0
        self.compression = ZSTD
        self._manifest = manifest or Manifest()
        self._encoded = b""  # the manifest as it is stored, from the first message on
        self._pending = 0
        self._written = 0
        self._file = self.path.open("xb")
        try:
            library = f"beamtrack {self._manifest.beamtrack_version}"
            self._mcap = Container(self._file, layout.PROFILE, library)
            # Some network drives number a file differently each time they are asked.
            self._has_identity = os.path.samestat(self.path.stat(), os.fstat(self.fileno()))
        except OSError:
            self.abandon()
            self.path.unlink(missing_ok=True)
            raise

    @property
    def size(self) -> int:
        """Bytes in the file so far."""
        return self._mcap.size

    @property
    def write_s(self) -> float:
        """The time that the operating system has taken over them."""
        return self._mcap.write_s

    @property
    def _holds_waveforms(self) -> bool:
        return self._manifest.format_version == layout.WAVEFORM_FORMAT

    def _describe(self, first_channel: int, arrival_ns: int) -> None:
        """Write what precedes the first message, which decides the version of the format."""
        version = _FORMATS.get(first_channel, self._manifest.format_version)
        self._manifest = replace(self._manifest, format_version=version)
        self._encoded = self._manifest.encode()
        # For other MCAP tools. Metadata has no checksum, so our reader uses the manifest messages.
        values = json.loads(self._encoded)
        self._mcap.add_metadata(
            layout.PROFILE,
            {k: v if isinstance(v, str) else json.dumps(v) for k, v in values.items()},
        )
        for channel, topic in layout.TOPICS.items():
            if channel != layout.WAVEFORM or self._holds_waveforms:
                encoding = "json" if channel == layout.MANIFEST else "msgpack"
                self._mcap.add_channel(channel, topic, encoding)
        if self._holds_waveforms:
            # Readers of version 1 find only compressed chunks. This one tells them to upgrade,
            # where they would otherwise call the file damaged.
            self._mcap.add_message(layout.MANIFEST, arrival_ns, 0, [self._encoded])
            self._end_chunk(ZSTD)

    def write(self, frames: Sequence[Any], arrival_ns: int, truth: Truth | None = None) -> None:
        """Add a `counts`, `waveform` or `end` message, given as its ZeroMQ frames, topic first."""
        channel = _CHANNELS[bytes(frames[0])]
        if not self._encoded:
            self._describe(channel, arrival_ns)
        if channel == layout.WAVEFORM and not self._holds_waveforms:
            raise ValueError(f"{self.path} began as a file of counts; give waveforms their own")
        records = [(channel, layout.frame_parts(frames[1:]))]
        if truth is not None:
            records.insert(0, (layout.TRUTH, [layout.pack_truth(truth)]))
        if isinstance(truth, layout.LaggedTruth):
            # It comes first, so that a reader that expects one truth keeps the right one.
            aimed = Truth(truth.eta_aimed, truth.lam)
            records.insert(0, (layout.TRUTH, [layout.pack_truth(aimed)]))
        if not self._pending:
            records.insert(0, (layout.MANIFEST, [self._encoded]))
        size = sum(len(part) for _, parts in records for part in parts)
        if size > layout.MAX_CHUNK_BYTES - 2 * _LARGEST_CHUNK:
            raise ValueError(f"a block of {size:,} bytes is too large to record; send smaller ones")
        sequence = self.sequence % layout.SEQUENCE_MODULUS
        for channel, parts in records:
            self._mcap.add_message(channel, arrival_ns, sequence, parts)
        self.sequence += 1
        self._pending += size
        if self._pending >= min(max(self._written // _GROWTH, _SMALLEST_CHUNK), _LARGEST_CHUNK):
            self.flush()

    def remark(self, remarks: Sequence[str], time_ns: int) -> None:
        """Keep sentences about the scan, in one more copy of the manifest. Call after `write`."""
        data = layout.add_remarks(self._encoded, remarks)
        self._mcap.add_message(layout.MANIFEST, time_ns, 0, [data])
        self._pending += len(data)

    def flush(self) -> None:
        """Hand everything to the operating system, where it survives the death of this process."""
        if not self._pending:
            return
        # Noise shrinks little, and at a digitiser's rate even lz4 can take most of a core.
        self._end_chunk(_NONE if self._holds_waveforms else self.compression)
        self._written += self._pending
        self._pending = 0

    def _end_chunk(self, compression: Compression) -> None:
        self._mcap.end_chunk(compression)
        self.chunks += 1

    def fileno(self) -> int:
        return self._file.fileno()

    def is_in_place(self) -> bool:
        """Whether `path` still names this file. Writing to a deleted one raises no error."""
        try:
            named, held = self.path.stat(), os.fstat(self.fileno())
        except (FileNotFoundError, NotADirectoryError):
            return False
        except OSError:  # A folder that is closed to us still holds the file.
            return True
        return not self._has_identity or os.path.samestat(named, held)

    def close(self) -> None:
        """Write the index and close the file."""
        if not self._file.closed:
            with self._file:
                self.flush()
                self._mcap.finish()

    def abandon(self) -> None:
        """Let go of a file that can no longer be written; its flushed chunks stay readable."""
        with contextlib.suppress(OSError):
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None and issubclass(kind, OSError):
            self.abandon()
        else:
            self.close()
