import json
import tomllib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.writer import Writer

from streamer import wire
from streamer.recording import Manifest, Recording, RecordingError, RecordingWriter, Truth, layout
from streamer.recording.chunks import MAGIC, intact_chunks
from tests.support import recordings
from tests.support.recordings import (
    FORMAT_1,
    FORMAT_2,
    START_NS,
    as_bytes,
    chunk,
    message,
    record,
    scan,
)
from tests.support.streams import WAVE, draw

MESSAGES = as_bytes(scan(draw()))
WAVEFORM = as_bytes(scan(draw().astype("i2"), WAVE))


@pytest.fixture(scope="module", params=[MESSAGES, WAVEFORM], ids=["counts", "waveform"])
def whole(tmp_path_factory, request):
    """A file's bytes, where the chunk of each message starts and stops, and the messages."""
    path = record(tmp_path_factory.mktemp("whole") / "a.mcap", request.param)
    with path.open("rb") as file:
        spans = [(each.start, each.stop) for each in intact_chunks(file)]
    return path.read_bytes(), spans[-len(request.param) :], request.param


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("scratch") / "b.mcap"


def salvage(path, data):
    path.write_bytes(data)
    recording = Recording(path)
    return [entry.frames for entry in recording], recording


def test_format_1_opens_whole():
    recording = Recording(FORMAT_1)
    entries = list(recording)
    *blocks, end = map(wire.Reader().read, (entry.frames for entry in entries))
    assert recording.damage == []
    assert recording.manifest == Manifest(
        ("ar-map",),
        {"correlation": 0.99, "variation": 0.1},
        {"seed": 1},
        series="0123456789abcdef" * 2,
        format_version=1,
        beamtrack_version="0.1.0",
    )
    assert blocks[0].settings == wire.ScanSettings("Probe µ 1", 6, 4, 5, 20.0, "him", 2e-6, 1.5e-9)
    assert end.status == "complete"
    counts = np.concatenate([block.counts for block in blocks])
    assert counts.ravel().tolist() == [k * 7 % 23 for k in range(240)]
    assert [entry.arrival_ns - START_NS for entry in entries] == [k * 10**6 for k in range(9)]
    for k, entry in enumerate(entries[:-1]):
        assert msgpack.unpackb(entry.frames[1])["meta"] == {"stage": k}
        assert entry.truth.eta.tolist() == [i + k / 2 for i in range(6)]
        assert entry.truth.lam.tolist() == [20 + k] * 6


def test_format_2_opens_whole():
    recording = Recording(FORMAT_2)
    *blocks, end = map(wire.Reader().read, (entry.frames for entry in recording))
    assert (recording.damage, end.status) == ([], "complete")
    assert recording.manifest.format_version == 2
    assert tomllib.loads(recording.manifest.detector)["electron_height"] == 400.0
    assert blocks[0].settings == wire.ScanSettings(
        "Probe µ 2", 6, 4, 5, dwell_s=5e-8, signal="waveform"
    )
    samples = np.concatenate([block.counts for block in blocks])
    assert samples.ravel().tolist() == [k * 577 % 2001 - 1000 for k in range(120)]


@pytest.mark.parametrize(("messages", "version"), [(MESSAGES, 1), (WAVEFORM, 2)], ids=[1, 2])
@pytest.mark.parametrize("given", [1, 2])
def test_the_version_follows_the_content_and_is_in_a_chunk_that_version_1_finds(
    tmp_path, messages, version, given
):
    path = record(tmp_path / "a.mcap", messages, Manifest(format_version=given))
    assert Recording(path).manifest.format_version == version
    with path.open("rb") as file:
        summary = make_reader(file).get_summary()
    assert summary.chunk_indexes[0].compression == "zstd"
    assert ("waveform" in [each.topic for each in summary.channels.values()]) == (version == 2)


def test_a_waveform_is_never_hidden_in_a_file_of_version_1(tmp_path):
    with pytest.raises(ValueError, match="began as a file of counts"):
        record(tmp_path / "a.mcap", [MESSAGES[0], WAVEFORM[1]])
    assert recordings.recorded(tmp_path / "a.mcap") == MESSAGES[:1]


def test_messages_times_truth_and_manifest_come_back(tmp_path):
    manifest = Manifest(("hmm",), {"states": [20.0, 30.0]}, {"note": "µ"})
    truth = Truth(np.arange(16.0), np.full(16, 20.0))
    with RecordingWriter(tmp_path / "a.mcap", manifest) as writer:
        for number, frames in enumerate(MESSAGES):
            writer.write(frames, START_NS + number, truth if number == 2 else None)
    recording = Recording(tmp_path / "a.mcap")
    entries = list(recording)
    assert [entry.frames for entry in entries] == MESSAGES
    assert [entry.arrival_ns - START_NS for entry in entries] == list(range(9))
    assert [k for k, entry in enumerate(entries) if entry.truth] == [2]
    np.testing.assert_array_equal(entries[2].truth, truth)
    assert (recording.manifest, recording.damage) == (manifest, [])


@pytest.mark.parametrize(("messages", "version"), [(MESSAGES, "1"), (WAVEFORM, "2")], ids=[1, 2])
def test_the_mcap_library_reads_our_files(tmp_path, messages, version):
    manifest = Manifest(source={"until": float("inf")})
    with record(tmp_path / "a.mcap", messages, manifest).open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        found = reader.iter_messages(["counts", "waveform", "end"])
        assert [[c.topic.encode(), *msgpack.unpackb(m.data)] for _, c, m in found] == messages
        [metadata] = reader.iter_metadata()
    assert metadata.metadata["format_version"] == version
    assert json.loads(metadata.metadata["source"]) == {"until": None}


def test_a_writer_never_overwrites(tmp_path):
    (tmp_path / "a.mcap").write_text("precious")
    with pytest.raises(FileExistsError):
        RecordingWriter(tmp_path / "a.mcap")
    assert (tmp_path / "a.mcap").read_text() == "precious"


def test_a_file_cut_anywhere_yields_every_block_before_the_cut(whole, path):
    data, spans, messages = whole
    edges = [stop + step for _, stop in spans for step in (-1, 0, 1)]
    for size in {*range(spans[0][1], len(data), 37), *edges[1:], len(data) - 1}:
        found, recording = salvage(path, data[:size])
        assert found == messages[: sum(stop <= size for _, stop in spans)]
        assert "truncated" in recording.damage[-1]


@settings(max_examples=200)
@given(st.data())
def test_damage_costs_only_the_chunks_it_touches_and_is_reported(whole, path, data):
    original, spans, messages = whole
    start = data.draw(st.integers(0, len(original) - 1))
    stop = min(start + data.draw(st.integers(1, 700)), len(original))
    length = st.sampled_from([stop - start, 0, 40])  # overwritten, cut out, or of another length
    junk = data.draw(length.flatmap(lambda size: st.binary(min_size=size, max_size=size)))
    found, recording = salvage(path, original[:start] + junk + original[stop:])
    untouched = [m for m, (a, b) in zip(messages, spans, strict=True) if b <= start or stop <= a]
    assert found == [frames for frames in messages if frames in untouched or frames in found]
    assert recording.damage or found == messages


def test_lost_blocks_are_counted_even_without_the_start_of_the_file(whole, path):
    data, spans, messages = whole
    broken = bytearray(data)
    broken[: spans[0][1]] = bytes(spans[0][1])
    broken[spans[4][1] - 20] ^= 1
    found, recording = salvage(path, broken)
    assert found == messages[1:4] + messages[5:]
    assert recording.messages_lost == 2
    assert f"b.mcap: bytes {spans[3][1]:,} to {spans[5][0]:,} are damaged" in recording.damage
    assert "b.mcap: 1 block(s) are missing before block 5" in recording.damage


def manifest_only(**changes):
    stored = json.loads(Manifest().encode()) | changes
    return MAGIC + chunk(message(layout.MANIFEST, json.dumps(stored).encode()))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "is empty"),
        (b"x,y\n1,2\n", "not a beamtrack recording"),
        (MAGIC + b"\1", "no intact block"),
        (MAGIC + chunk(b"x" * 100, claimed=2**40), "no intact block"),
        (manifest_only(format_version=3), "format version 3 .* upgrade beamtrack"),
        (manifest_only(source={"a": json.loads("[" * 600 + "]" * 600)}), "nested too deeply"),
        (manifest_only(detector=1), "no valid 'detector'"),
        (manifest_only(part="one"), "no valid 'part'"),
        (MAGIC + chunk(message(layout.MANIFEST, b"[" * 10**5)), "not one that beamtrack wrote"),
    ],
    ids=range(9),
)
def test_what_is_no_recording_is_named_with_the_cause(path, data, words):
    with pytest.raises(RecordingError, match=rf"b\.mcap.*{words}"):
        salvage(path, data)


def test_another_programs_mcap_is_refused(path):
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start()
        writer.add_message(writer.register_channel("/imu", "json", 0), 0, b"{}", 0)
        writer.finish()
    with pytest.raises(RecordingError, match="beamtrack recording"):
        Recording(path)


@settings(max_examples=200)
@given(
    seed=st.sampled_from(list(recordings.seeds())),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 2), st.binary(max_size=3)), max_size=3
    ),
)
def test_malformed_content_behind_a_good_checksum_fails_cleanly(path, seed, edits):
    data = bytearray(seed)
    for place, removed, inserted in edits:
        start = 1 + int(place * (len(data) - 1))
        data[start : start + removed] = inserted
    path.write_bytes(recordings.forge(data))
    recordings.read_every_way(path)


@pytest.mark.parametrize("name", ["dose", "correlation", "variation", "states", "beam", "beta"])
def test_any_value_among_the_recorded_settings_fails_cleanly(path, name):
    for value in (None, "text", [[1]], {}, -1, 1e-300, 1e300, 10**400, float("nan")):
        stored = json.loads(Manifest(("ar-map",)).encode()) | {"options": {name: value}}
        path.write_bytes(recordings.forge(bytes([layout.MANIFEST]) + json.dumps(stored).encode()))
        recordings.read_every_way(path)
