"""Fuzz the recording reader with atheris (pip install atheris):

    NUMBA_BOUNDSCHECK=1 python tests/fuzz/fuzz_recording.py -max_total_time=600

A checksum would stop nearly every mutation at the door, so the first byte of an input chooses
whether the rest is a whole file, the records of a valid chunk, or one message of such a chunk.
"""

import contextlib
import json
import logging
import struct
import sys
import tempfile
import zlib
from pathlib import Path

import atheris
import zstandard

with atheris.instrument_imports(include=["streamer"]):
    from streamer.errors import UserError
    from streamer.offline.inspection import inspect
    from streamer.offline.sources import RecordingSource
    from streamer.recording import Recording, layout
    from streamer.recording.chunks import MAGIC, intact_chunks

SAMPLE = Path(__file__).parents[1] / "streamer" / "recording" / "format-1.mcap"
MANIFEST = layout.Manifest().encode()


def record(opcode, body):
    return struct.pack("<BQ", opcode, len(body)) + body


def message(channel, data):
    return record(5, struct.pack("<HIQQ", channel, 0, 0, 0) + data)


def chunk(records):
    packed = zstandard.compress(records)
    head = struct.pack(
        "<QQQII4sQ", 0, 0, len(records), zlib.crc32(records), 4, b"zstd", len(packed)
    )
    return record(6, head + packed)


def as_file(data):
    mode, rest = data[0] % 6, data[1:]
    if mode == 0:
        return rest
    if mode == 5:
        return MAGIC + chunk(rest)
    return MAGIC + chunk(message(mode, rest) + message(layout.MANIFEST, MANIFEST))


def seeds():
    yield b"\0" + SAMPLE.read_bytes()
    with SAMPLE.open("rb") as file:
        for found in intact_chunks(file):
            yield b"\5" + found.records
            for each in found.messages():
                yield bytes([each.channel]) + each.data


def main():
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        corpus, path = Path(folder, "corpus"), Path(folder, "input.mcap")
        corpus.mkdir()
        for number, seed in enumerate(seeds()):
            (corpus / str(number)).write_bytes(seed)

        def read(data):
            path.write_bytes(as_file(data or b"\0"))
            with contextlib.suppress(UserError):
                json.dumps(inspect(RecordingSource(Recording(path))))

        atheris.Setup([*sys.argv, "-timeout=20", str(corpus)], read)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
