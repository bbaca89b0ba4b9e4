"""Writing recordings: good ones, and malformed ones whose checksums hold."""

import contextlib
import json
import struct
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

import zstandard

from streamer import wire
from streamer.cli.inspect import describe
from streamer.errors import UserError
from streamer.offline.inspection import inspect
from streamer.offline.job import Job, collect
from streamer.offline.sources import RecordingSource
from streamer.recording import Manifest, Recording, RecordingWriter, layout
from streamer.recording.chunks import MAGIC, intact_chunks
from tests.support.streams import SMALL, blocks, raw_block

FORMAT_1 = Path(__file__).parents[1] / "streamer" / "recording" / "format-1.mcap"
FORMAT_2 = FORMAT_1.with_name("format-2.mcap")
START_NS = 1_700_000_000 * 10**9


def scan(counts, settings=SMALL, **keys):
    """The messages of a whole scan of (frames, visits, n) counts."""
    return [*blocks(settings, counts, **keys), wire.encode_end(settings.scan)]


def record(path, messages, manifest=None, step_s=0.001):
    """Write each message into a chunk of its own."""
    with RecordingWriter(path, manifest) as writer:
        for number, frames in enumerate(messages):
            writer.write(frames, START_NS + round(number * step_s * 1e9))
            writer.flush()
    return path


def as_bytes(messages):
    return [[bytes(frame) for frame in frames] for frames in messages]


def recorded(*paths):
    return [entry.frames for entry in Recording(*paths)]


def _record(opcode, body):
    return struct.pack("<BQ", opcode, len(body)) + body


def message(channel, data):
    return _record(5, struct.pack("<HIQQ", channel, 0, 0, 0) + data)


def chunk(records, claimed=None):
    packed = zstandard.compress(records)
    sizes = (claimed or len(records), zlib.crc32(records), 4, b"zstd", len(packed))
    return _record(6, struct.pack("<16xQII4sQ", *sizes) + packed)


_MANIFEST = message(layout.MANIFEST, Manifest().encode())
_BLOCK = message(layout.COUNTS, layout.pack_frames(raw_block(bytes(range(20)) * 3, index=15)[1:]))


def forge(data):
    """Any bytes as a file. A checksum would stop nearly every mutation at the door, so the first
    byte says what the rest is: a whole file, a chunk's records, one message, or a block's header.
    """
    kind, rest = data[0] % 8, data[1:]
    if kind == 0:
        return rest
    if kind == 7:
        return MAGIC + chunk(rest)
    if kind == 6:
        kind, rest = layout.COUNTS, layout.pack_frames([rest, bytes(range(30))])
    return MAGIC + chunk(message(kind, rest) + _MANIFEST + _BLOCK)


def seeds():
    """Inputs for `forge` that make good files."""
    for path in (FORMAT_1, FORMAT_2):
        yield b"\0" + path.read_bytes()
        with path.open("rb") as file:
            for found in intact_chunks(file):
                yield b"\7" + found.records
                for each in found.messages():
                    yield bytes([each.channel]) + each.data
    for frames in recorded(FORMAT_1)[:2]:
        yield b"\6" + frames[1]


def read_every_way(path):
    """Inspect and estimate a file. Only a `UserError` is an acceptable way to fail."""
    with contextlib.suppress(UserError):
        source = RecordingSource(Recording(path))
        found = inspect(source)
        json.dumps(found, allow_nan=False)
        describe(found)
        if found["width"] * found["height"] <= 2**16:  # beyond that, the time goes on writing NaN
            with TemporaryDirectory(dir=path.parent) as folder:
                job = Job((path,), Path(folder), "ar-map")
                collect(job, source, job.out, lambda share: None)
