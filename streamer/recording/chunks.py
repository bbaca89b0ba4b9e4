"""Finding the intact chunks of an MCAP file, whatever has happened to the bytes between them.

The mcap library follows each record's length to the next and stops at the first fault. Here
nothing is trusted but a chunk's own checksum: chunks are found by their signature.
"""

from __future__ import annotations

import contextlib
import os
import re
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import lz4.frame
import zstandard
from mcap.opcode import Opcode

from streamer.recording.layout import MAX_CHUNK_BYTES

MAGIC = b"\x89MCAP0\r\n"

_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<HIQ8x")  # channel, sequence, log time
# A chunk record up to its compression's name: uncompressed size, checksum, the name's length.
_CHUNK = struct.Struct("<25xQII")
# The compression's name, the stored size, and the start of a frame of that kind or, where there is
# no compression, of the manifest message with which each such chunk begins.
_SIGNATURE = re.compile(
    rb"\x04\x00\x00\x00zstd.{8}\x28\xb5\x2f\xfd"
    rb"|\x03\x00\x00\x00lz4.{8}\x04\x22\x4d\x18"
    rb'|\x00\x00\x00\x00.{8}\x05.{8}\x01\x00.{20}\{"',
    re.DOTALL,
)
_SIGNATURE_OFFSET = 37
_SIGNATURE_BYTES = 45  # of the longest
_WINDOW = 2**14
_OTHER_OPCODES = frozenset(Opcode) - {Opcode.CHUNK, Opcode.MESSAGE}


class Message(NamedTuple):
    channel: int
    sequence: int
    log_time: int
    data: memoryview


class Chunk(NamedTuple):
    """An intact chunk at bytes `start` to `stop` of its file, with its records unpacked."""

    start: int
    stop: int
    records: bytes

    def messages(self) -> Iterator[Message]:
        """Its messages; ValueError on reaching a record that is not well formed."""
        view, position = memoryview(self.records), 0
        while position < len(view):
            try:
                opcode, length = _RECORD.unpack_from(view, position)
                position += _RECORD.size + length
                if position > len(view):
                    raise ValueError("a record runs past the end of its chunk")
                if opcode == Opcode.MESSAGE:
                    body = view[position - length : position]
                    channel, sequence, log_time = _MESSAGE.unpack_from(body)
                    yield Message(channel, sequence, log_time, body[_MESSAGE.size :])
            except struct.error:
                raise ValueError("a record is cut short") from None


def intact_chunks(file: BinaryIO) -> Iterator[Chunk]:
    """Every chunk whose checksum holds, in file order."""
    size = file.seek(0, os.SEEK_END)
    position = _SIGNATURE_OFFSET
    while position < size:
        try:
            file.seek(position)
            found = _SIGNATURE.search(file.read(_WINDOW + _SIGNATURE_BYTES))
        except OSError:  # a bad sector; the caller sees the hole it leaves
            found = None
        if found is None:
            position += _WINDOW
        elif chunk := _read_chunk(file, position + found.start() - _SIGNATURE_OFFSET, size):
            yield chunk
            position = chunk.stop + _SIGNATURE_OFFSET
        else:
            position += found.start() + 1


def _read_chunk(file: BinaryIO, start: int, file_size: int) -> Chunk | None:
    try:
        file.seek(start)
        size, checksum, name_size = _CHUNK.unpack(file.read(_CHUNK.size))
        name, packed_size = file.read(min(name_size, 4)), int.from_bytes(file.read(8), "little")
        stop = file.tell() + packed_size
        if max(size, packed_size) > MAX_CHUNK_BYTES or stop > file_size:
            return None
        packed = file.read(packed_size)
        if not name:
            records = packed
        elif name == b"lz4":
            records = lz4.frame.LZ4FrameDecompressor().decompress(packed, max_length=size)
        # zstd allocates whatever its own header claims, in spite of max_output_size.
        elif zstandard.frame_content_size(packed) in (size, -1):
            records = zstandard.decompress(packed, max_output_size=size)
        else:
            return None
    except (OSError, struct.error, zstandard.ZstdError, RuntimeError):  # the last is lz4's
        return None
    return Chunk(start, stop, records) if records and zlib.crc32(records) == checksum else None


def skip_indexes(file: BinaryIO, start: int, stop: int) -> int:
    """Where the run of whole headers, indexes and the like ends, from `start` up to `stop`."""
    with contextlib.suppress(OSError, struct.error):
        while start + _RECORD.size <= stop:
            file.seek(start)
            opcode, length = _RECORD.unpack(file.read(_RECORD.size))
            if opcode not in _OTHER_OPCODES or start + _RECORD.size + length > stop:
                break
            start += _RECORD.size + length
    return start


def magic_at(file: BinaryIO, position: int) -> bool:
    try:
        file.seek(max(position, 0))
        return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False
