import contextlib
import struct
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import wire
from tests.support.hostile import WAVEFORM_VALUES
from tests.support.streams import SMALL, raw_block, raw_waveform


def read(frames):
    return wire.Reader().read(frames)


def end(**header):
    return [b"end", msgpack.packb({"v": 1, "scan": "test", "status": "complete"} | header)]


def test_a_block_comes_back_as_it_was_encoded():
    scan = wire.ScanSettings("η 1", 5, 4, 3, 20.0, "neon", 1e-6, 2e-9, "serpentine", 2, 1e-5)
    counts = np.arange(300, 312).reshape(4, 3)
    keys = {"time_s": 1.5, "dwell_scale": 0.9, "meta": {"stage": np.ones(2)}, "lossless": True}
    block = read(wire.encode_block(scan, counts, frame=np.int64(2), index=36, **keys))
    assert (block.settings, block.frame, block.index, block.position) == (scan, 2, 36, 116)
    assert (block.time_s, block.dwell_scale, block.lossless) == (1.5, 0.9, True)
    np.testing.assert_array_equal(block.counts, counts)


def test_two_byte_counts_are_little_endian():
    assert read(raw_block(b"\x01\x02\x00\x01", n=2, dtype="u2")).counts.tolist() == [[513, 256]]
    frames = wire.encode_block(SMALL, np.full((1, 20), 513, ">u2"), frame=0, index=0)
    assert bytes(frames[2][:2]) == b"\x01\x02"


def test_floats_bytes_and_unknown_keys_are_taken_as_matlab_sends_them():
    header = msgpack.unpackb(raw_block(frame=3, index=5, colour="blue")[1])
    loose = {k.encode(): v.encode() if isinstance(v, str) else float(v) for k, v in header.items()}
    block = read([b"counts", msgpack.packb(loose | {7: None}, use_single_float=True), bytes(20)])
    assert (block.settings, block.frame, block.index) == (SMALL, 3, 5)
    assert {type(block.frame), type(block.index), type(block.settings.width)} == {int}


def test_a_header_written_by_hand_as_the_manual_describes():
    def encode(item):
        if isinstance(item, str):
            return bytes([0xD9, len(item)]) + item.encode()
        return b"\xcb" + struct.pack(">d", item)

    header = msgpack.unpackb(raw_block()[1])
    entries = b"".join(encode(key) + encode(value) for key, value in header.items())
    packed = b"\xde" + struct.pack(">H", len(header)) + entries
    assert read([b"counts", packed, bytes(20)]).settings == SMALL


def test_meta_may_hold_anything():
    meta = {1: b"\xff", "deep": [[{"x": msgpack.ExtType(3, b"?")}]], "long": "x" * 60_000}
    frames = raw_block(meta=meta)
    assert read(frames).frames[1] == frames[1]


@pytest.mark.parametrize(
    ("frames", "reason", "named"),
    [
        ([b"count", b"", b""], "unknown_topic", "'count'"),
        (raw_block()[:2], "bad_framing", "three"),
        ([*raw_block(), b""], "bad_framing", "three"),
        ([*end(), b""], "bad_framing", "two"),
        ([b"counts", b'{"v": 1}', bytes(20)], "bad_header", "msgpack"),
        ([b"counts", b"\x91\x01", bytes(20)], "bad_header", "map"),
        (raw_block(meta="x" * 2**16), "too_large", "65536"),
        (raw_block(bytes(2**26 + 20), width=16_384, height=16_384), "too_large", "fewer visits"),
        (raw_block(v=2), "bad_version", "v = 1"),
        (raw_block(v=...), "bad_version", "v = 1"),
        (end(v=True), "bad_version", "v = 1"),
        (raw_block(index=...), "missing_field", "`index`"),
        (end(status=None), "missing_field", "`status`"),
        (raw_block(b""), "bad_counts", "0 bytes"),
        (raw_block(bytes(30)), "bad_counts", "30 bytes"),
        (raw_block(bytes(40), index=127), "outside_frame", "128"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_rejected_with_its_cause(frames, reason, named):
    with pytest.raises(wire.Rejected, match=named) as caught:
        read(frames)
    assert caught.value.reason == reason


@pytest.mark.parametrize(
    ("key", "values"),
    {
        "scan": ["", "x" * 129, b"\xff", 5],
        "frame": [-1, 0.5, True, "0", 2**53 + 1, np.inf],
        "index": [-1, 1.5, False, [0]],
        "width": [0, 16_385, 16.5],
        "height": [0, 16_385],
        "n": [1, 65_537],
        "dtype": ["u4", 1],
        "dose": [0, -1.0, np.nan, np.inf, "20"],
        "beam": ["gallium"],
        "dwell_s": [0.0],
        "pixel_size_m": [-1e-9],
        "order": ["spiral"],
        "line_repeats": [0, True, 2**16 + 1],
        "flyback_s": [-1.0, np.nan],
        "time_s": [np.nan, "noon"],
        "dwell_scale": [0.0, 1e4],
    }.items(),
)
def test_a_bad_field_is_named_even_after_a_good_block(key, values):
    reader = wire.Reader()
    for value in values:
        reader.read(raw_block(line_repeats=1))
        with pytest.raises(wire.Rejected, match=f"`{key}` is") as caught:
            reader.read(raw_block(**{"line_repeats": 1, key: value}))
        assert caught.value.reason == "bad_field"


@pytest.mark.parametrize(
    "header",
    [b"\xdd\xff\xff\xff\xff", b"\xdc\xff\xff" * 21_000, b"\xdc\x03\xff" * 341, b"\x91" * 65_000],
    ids=["huge", "nested claims", "short nested claims", "deep"],
)
def test_false_lengths_in_a_header_allocate_little(header):
    tracemalloc.start()
    try:
        with pytest.raises(wire.Rejected):
            read([b"counts", header, bytes(20)])
        assert tracemalloc.get_traced_memory()[1] < 4 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("value", [-1, 0.5, 65_536, np.nan])
def test_counts_that_the_wire_cannot_hold_are_not_wrapped(value):
    with pytest.raises(ValueError, match="whole numbers"):
        wire.encode_block(SMALL, np.full((1, 20), value), frame=0, index=0)


def outcome(reader, frames):
    try:
        block = reader.read(frames)
    except wire.Rejected as error:
        return error.reason
    assert block.counts.shape == (block.visits, block.settings.n)
    assert 0 <= block.index < block.index + block.visits <= block.settings.visits
    return block.settings, block.position, block.time_s, block.dwell_scale, block.detector


scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.binary()
anything = scalars | st.lists(scalars, max_size=2) | st.sampled_from([1, 1.0, 16.0, 20, "test"])
edits = st.dictionaries(st.sampled_from(list(WAVEFORM_VALUES)), anything, max_size=2)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.sampled_from([raw_block, raw_waveform]), edits), max_size=4))
def test_the_verdict_on_a_block_does_not_depend_on_those_before(changes):
    reader = wire.Reader()
    for frames in (make(**change) for make, change in [(raw_block, {}), *changes]):
        verdict = outcome(reader, frames)
        assert verdict == outcome(wire.Reader(), frames)
        assert isinstance(verdict, tuple) or verdict in wire.REASONS


@settings(max_examples=300)
@given(st.integers(0, 110), st.integers(0, 3), st.binary(max_size=6))
def test_a_damaged_header_is_read_soundly_or_rejected(place, cut, noise):
    for frames in (raw_block(), raw_waveform(detector="noise = 1"), end(reason="why", frames=2)):
        frames[1] = frames[1][:place] + noise + frames[1][place + cut :]
        with contextlib.suppress(wire.Rejected):
            message = read(frames)
            name = message.scan if isinstance(message, wire.End) else message.settings.scan
            assert 1 <= len(name) <= 128
