"""Recordings in the reference MCAP libraries, for Python and for JavaScript."""

import json
import os
import subprocess
from pathlib import Path

import msgpack
import pytest
from mcap.reader import make_reader

from streamer.recording import Recording, RecordingWriter
from streamer.recording.writer import COPY, LZ4, ZSTD
from tests.support.recordings import START_NS, as_bytes, scan
from tests.support.service import ROOT
from tests.support.streams import WAVE, draw
from tests.support.tools import lacking, program

COUNTS = as_bytes(scan(draw()))
MESSAGES = {
    "zstd": COUNTS,
    "lz4": COUNTS,
    "copy": COUNTS,
    "waveform": as_bytes(scan(draw().astype("i2"), WAVE)),
}
PACKAGES = ROOT / "build" / "javascript" / "node_modules"


def write(folder, kind, *, killed=False):
    """Three messages a chunk, and two to each time of arrival."""
    with RecordingWriter(folder / f"{kind}-{killed}.mcap") as writer:
        writer.compression = {"lz4": LZ4, "copy": COPY}.get(kind, ZSTD)
        for number, frames in enumerate(MESSAGES[kind]):
            writer.write(frames, START_NS + number // 2)
            if number % 3 == 2:
                writer.flush()
        if killed:
            writer.abandon()
    return writer.path


def wire_messages(found):
    return [
        [topic.encode(), *msgpack.unpackb(data)] for topic, data in found if topic != "manifest"
    ]


@pytest.mark.parametrize("kind", MESSAGES)
def test_python_finds_the_messages_and_an_index_of_them_for_every_chunk(tmp_path, kind):
    with write(tmp_path, kind).open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        found = [(channel.topic, message.data) for _, channel, message in reader.iter_messages()]
        chunks = reader.get_summary().chunk_indexes
    assert wire_messages(found) == MESSAGES[kind]
    # Older releases of the library pass over a chunk that has none.
    assert all(chunk.message_index_offsets for chunk in chunks)


def test_javascript_reads_closed_files_by_their_index_and_killed_ones_as_a_stream(tmp_path):
    node = program("node")
    if not (PACKAGES / "@mcap" / "core").is_dir():
        lacking("@mcap/core is not installed; `make javascript` does that")
    cases = [(kind, killed) for kind in MESSAGES for killed in (False, True)]
    paths = [write(tmp_path, kind, killed=killed) for kind, killed in cases]
    printed = subprocess.check_output(
        [node, Path(__file__).with_name("read.cjs"), *paths],
        env=os.environ | {"NODE_PATH": str(PACKAGES)},
    )
    for (kind, killed), line in zip(cases, printed.splitlines(), strict=True):
        for way in ("streamed",) if killed else ("streamed", "indexed"):
            found = json.loads(line)[way]
            assert isinstance(found, list), found
            assert wire_messages((t, bytes.fromhex(data)) for t, data in found) == MESSAGES[kind]


@pytest.mark.parametrize("kind", MESSAGES)
def test_the_indexes_at_the_end_of_a_killed_file_are_not_taken_for_lost_data(tmp_path, kind):
    recording = Recording(write(tmp_path, kind, killed=True))
    assert [entry.frames for entry in recording] == MESSAGES[kind]
    [finding] = recording.damage
    assert finding.endswith(f"anything after byte {recording.size:,} is missing")
