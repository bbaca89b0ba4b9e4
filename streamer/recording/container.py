"""The MCAP container around a recording: chunks, their indexes, and the summary.

The records are the mcap library's. Its own writer has one compression for a whole file, at one
level, and copies each message five times.
"""

from __future__ import annotations

import struct
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, BinaryIO, NamedTuple

from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

from streamer.recording.chunks import MAGIC

# Opcode, length, channel, sequence, log time and publish time.
_MESSAGE = struct.Struct("<BQHIQQ")
# Opcode, length, start and end time, uncompressed size, checksum, length of the compression's name.
_CHUNK = struct.Struct("<BQQQQII")
_FOOTER = struct.Struct("<BQQQ")  # up to its checksum
_LEAD_BYTES = 9  # a record's opcode and length
_KEPT_BYTES = 4 * 2**20  # a chunk's buffer up to this size is used again, which spares page faults


class Compression(NamedTuple):
    name: str  # MCAP's
    compress: Callable[[memoryview], Any]


def _encoded(items: Iterable[records.McapRecord]) -> bytes:
    builder = RecordBuilder()
    for item in items:
        item.write(builder)
    return builder.end()


class Container:
    """Writes to a new file. `size` is its bytes so far, and `write_s` the time spent writing."""

    def __init__(self, file: BinaryIO, profile: str, library: str) -> None:
        self.size, self.write_s = 0, 0.0
        self._file = file
        self._buffer, self._filled = bytearray(), 0
        self._places: dict[int, list[tuple[int, int]]] = {}  # log time and offset, by channel
        self._counts: Counter[int] = Counter()
        self._channels: list[records.Channel] = []
        self._chunks: list[records.ChunkIndex] = []
        self._metadata: list[records.MetadataIndex] = []
        self._write(MAGIC, _encoded([records.Header(profile, library)]))

    def add_metadata(self, name: str, values: dict[str, str]) -> None:
        data = _encoded([records.Metadata(name=name, metadata=values)])
        self._metadata.append(records.MetadataIndex(offset=self.size, length=len(data), name=name))
        self._write(data)

    def add_channel(self, number: int, topic: str, encoding: str) -> None:
        channel = records.Channel(
            id=number, topic=topic, message_encoding=encoding, metadata={}, schema_id=0
        )
        self._channels.append(channel)
        self._append(_encoded([channel]))

    def add_message(self, channel: int, time_ns: int, sequence: int, parts: Sequence[Any]) -> None:
        """`parts` are buffers of bytes, which are copied."""
        length = _MESSAGE.size - _LEAD_BYTES + sum(map(len, parts))
        lead = _MESSAGE.pack(Opcode.MESSAGE, length, channel, sequence, time_ns, time_ns)
        self._places.setdefault(channel, []).append((time_ns, self._filled))
        for part in (lead, *parts):
            self._append(part)

    def end_chunk(self, compression: Compression) -> None:
        """Hand the messages so far to the operating system."""
        places, self._places = self._places, {}
        size, self._filled = self._filled, 0
        data, name = memoryview(self._buffer)[:size], compression.name.encode()
        packed = compression.compress(data)
        times = [time_ns for each in places.values() for time_ns, _ in each]
        span, start = (min(times), max(times)), self.size
        length = _CHUNK.size + len(name) + 8 + len(packed)
        lead = _CHUNK.pack(
            Opcode.CHUNK, length - _LEAD_BYTES, *span, size, zlib.crc32(data), len(name)
        )
        indexes, offsets = b"", {}
        for channel, each in places.items():
            offsets[channel] = start + length + len(indexes)
            indexes += _encoded([records.MessageIndex(channel, each)])
            self._counts[channel] += len(each)
        self._write(lead + name + struct.pack("<Q", len(packed)), packed, indexes)
        self._chunks.append(
            records.ChunkIndex(
                message_start_time=span[0],
                message_end_time=span[1],
                chunk_start_offset=start,
                chunk_length=length,
                message_index_offsets=offsets,
                message_index_length=len(indexes),
                compression=compression.name,
                compressed_size=len(packed),
                uncompressed_size=size,
            )
        )
        if size > _KEPT_BYTES:
            self._buffer = bytearray()

    def finish(self) -> None:
        """Write the summary. The last chunk must have ended."""
        self._write(_encoded([records.DataEnd(0)]))
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=dict(self._counts),
            chunk_count=len(self._chunks),
            message_count=self._counts.total(),
            message_start_time=min((each.message_start_time for each in self._chunks), default=0),
            message_end_time=max((each.message_end_time for each in self._chunks), default=0),
            metadata_count=len(self._metadata),
            schema_count=0,
        )
        groups: dict[Opcode, Sequence[records.McapRecord]] = {
            Opcode.CHANNEL: self._channels,
            Opcode.STATISTICS: [statistics],
            Opcode.CHUNK_INDEX: self._chunks,
            Opcode.METADATA_INDEX: self._metadata,
        }
        summary, offsets = b"", []
        for opcode, items in groups.items():
            group = _encoded(items)
            offsets.append(records.SummaryOffset(opcode, self.size + len(summary), len(group)))
            summary += group
        length = _FOOTER.size - _LEAD_BYTES + 4
        footer = _FOOTER.pack(Opcode.FOOTER, length, self.size, self.size + len(summary))
        summary += _encoded(offsets) + footer
        self._write(summary, struct.pack("<I", zlib.crc32(summary)), MAGIC)

    def _append(self, part: Any) -> None:
        stop = self._filled + len(part)
        if stop > len(self._buffer):
            self._buffer = self._buffer[: self._filled] + bytes(max(len(part), self._filled))
        memoryview(self._buffer)[self._filled : stop] = part
        self._filled = stop

    def _write(self, *parts: Any) -> None:
        started = time.perf_counter()
        for part in parts:
            self._file.write(part)
        self._file.flush()
        self.write_s += time.perf_counter() - started
        self.size += sum(map(len, parts))
