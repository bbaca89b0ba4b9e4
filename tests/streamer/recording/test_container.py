"""Our container against the mcap library's own writer."""

import io

import msgpack
import pytest
import zstandard
from mcap.writer import IndexType, Writer

from streamer.recording import layout
from streamer.recording.container import Compression, Container

CHUNKS = [
    [(1, 50, b"first"), (2, 40, b""), (1, 60, bytes(range(256)) * 40)],
    [(2, 70, b"x" * 5 * 2**20)],
    [(1, 70, b"last")],
]


def test_the_file_is_byte_for_byte_that_of_the_library():
    theirs, ours = io.BytesIO(), io.BytesIO()
    kinds = IndexType.CHUNK | IndexType.MESSAGE | IndexType.METADATA
    writer = Writer(theirs, chunk_size=2**30, index_types=kinds, repeat_schemas=False)
    writer.start("profile", "library")
    container = Container(ours, "profile", "library")
    for each in (writer, container):
        each.add_metadata("name", {"key": "välue"})
    for topic in ("one", "two"):
        container.add_channel(writer.register_channel(topic, "json", 0), topic, "json")
    for chunk in CHUNKS:
        for sequence, (channel, time_ns, data) in enumerate(chunk):
            writer.add_message(channel, time_ns, data, time_ns, sequence)
            container.add_message(channel, time_ns, sequence, [data[:3], data[3:]])
        writer.flush()
        container.end_chunk(Compression("zstd", zstandard.compress))
    writer.finish()
    container.finish()
    assert ours.getvalue() == theirs.getvalue()
    assert container.size == ours.tell()


@pytest.mark.parametrize("size", [0, 255, 256, 2**16 - 1, 2**16, 2**20])
def test_frames_are_packed_as_msgpack_does(size):
    frames = [b"header", bytes(size)]
    assert layout.pack_frames(frames) == msgpack.packb(frames)
