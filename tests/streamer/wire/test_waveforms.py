from dataclasses import replace

import msgpack
import numpy as np
import pytest

from streamer import wire
from tests.support.streams import SMALL, WAVE, raw_block, raw_waveform

DETECTOR = "polarity = -1  # 50 Ω\n"


def read(frames):
    return wire.Reader().read(frames)


def encode(values, dtype=None, **keys):
    samples = np.resize(np.array(values, dtype), (2, WAVE.n)).astype(dtype)
    return samples, wire.encode_block(WAVE, samples, frame=0, index=0, **keys)


@pytest.mark.parametrize(
    ("dtype", "payload", "values"),
    [
        ("i1", b"\xff\x7f", [-1, 127]),
        ("u1", b"\xff\x7f", [255, 127]),
        ("i2", b"\x00\x80\x01\x02", [-32_768, 513]),
        ("u2", b"\x00\x80\x01\x02", [32_768, 513]),
        ("f4", b"\x00\x00\x80\xbf\x00\x00\xc0\x7f", [-1.0, np.nan]),
    ],
)
def test_samples_are_little_endian(dtype, payload, values):
    block = read(raw_waveform(payload, n=2, dtype=dtype))
    assert block.settings == replace(WAVE, n=2)
    np.testing.assert_array_equal(block.counts, [values])


@pytest.mark.parametrize(
    ("given", "values", "sent"),
    [
        ("i1", [-128, 127], "i1"),
        (">i2", [-32_768, 513], "i2"),
        (">u2", [65_535, 513], "u2"),
        (">f4", [-0.1, np.inf], "f4"),
        ("i4", [-32_768, 32_767], "i2"),
        (">i8", [0, 1], "i2"),
        ("u4", [0, 32_768], "f4"),
        ("i4", [-(2**31), 2**24, 2**24 - 1], "f4"),
        ("f2", [-0.5, np.nan], "f4"),
        ("f8", [0.25, np.nan, -np.inf, 2.0**40], "f4"),
    ],
)
def test_samples_of_any_type_keep_their_values(given, values, sent):
    samples, frames = encode(values, given)
    header = msgpack.unpackb(frames[1])
    assert (frames[0], header["dtype"], "signal" in header) == (b"waveform", sent, False)
    np.testing.assert_array_equal(read(frames).counts, samples)


def test_volts_in_double_precision_keep_every_step_of_a_16_bit_digitiser():
    codes = np.arange(-32_768, 32_768, 1680)
    _, frames = encode(codes * 3.1e-5 + 0.7, "f8")
    np.testing.assert_allclose((read(frames).counts.ravel() - 0.7) / 3.1e-5, codes, atol=0.01)


@pytest.mark.parametrize(
    ("given", "value", "named"),
    [
        ("i4", 2**24 + 1, "16777217"),
        ("i8", 2**60 + 1, "float32"),
        ("f8", 1e300, "float32"),
        ("c8", 1j, "complex64"),
        ("?", True, "bool"),
    ],
)
def test_samples_that_the_wire_cannot_hold_are_refused(given, value, named):
    with pytest.raises(ValueError, match=named):
        encode([0, value], given)


def test_an_unknown_signal_is_refused():
    with pytest.raises(ValueError, match="'counts' or 'waveform'"):
        wire.encode_block(replace(WAVE, signal="end"), np.ones((1, 20)), frame=0, index=0)


@pytest.mark.parametrize(
    ("frames", "reason", "named"),
    [
        ([b"waveforms", *raw_waveform()[1:]], "unknown_topic", "'waveform' or"),
        (raw_waveform()[:2], "bad_framing", "three"),
        (raw_waveform(dwell_s=...), "missing_field", "`dwell_s`"),
        (raw_waveform(dwell_scale=0.5), "bad_field", "`dwell_scale` is 0.5"),
        (raw_waveform(dtype="f8"), "bad_field", "'f4'"),
        (raw_waveform(detector={"polarity": 1}), "bad_field", "`detector` is a map"),
        (raw_waveform(bytes(20)), "bad_counts", "the samples take 20 bytes"),
        ([b"counts", *raw_waveform()[1:]], "bad_field", "`dtype` is 'i2'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_block_is_rejected_with_its_cause_even_after_a_good_one(frames, reason, named):
    reader = wire.Reader()
    reader.read(raw_waveform())
    with pytest.raises(wire.Rejected, match=named) as caught:
        reader.read(frames)
    assert caught.value.reason == reason


def test_the_same_header_under_another_topic_is_another_signal():
    reader, rest = wire.Reader(), raw_waveform(dtype="u2")[1:]
    topics = ["counts", "waveform", "waveform", "counts"]
    assert [reader.read([topic.encode(), *rest]).settings.signal for topic in topics] == topics


def test_a_detector_belongs_to_its_own_block():
    reader = wire.Reader()
    first, second = (reader.read(encode([1], "i2", detector=text)[1]) for text in (DETECTOR, None))
    assert (first.detector, second.detector) == (DETECTOR, None)
    assert first.settings is second.settings


def test_a_detector_file_from_a_windows_editor_does_not_cost_the_block():
    block = read(raw_waveform(detector=b"\xef\xbb\xbfnoise = 2 # \xb5V"))
    assert block.detector == "noise = 2 # \ufffdV"


def test_counts_ignore_a_key_called_detector_and_cannot_be_given_one():
    assert read(raw_block(detector=7)).detector is None
    with pytest.raises(ValueError, match="describes waveforms"):
        wire.encode_block(SMALL, np.ones((1, 20)), frame=0, index=0, detector=DETECTOR)


@pytest.mark.parametrize("old", [..., "noise = 1"])
def test_setting_the_detector_changes_no_other_entry(old):
    meta = {1: b"\xff", "detector": [msgpack.ExtType(3, b"?"), "text"]}
    changed = wire.with_detector(raw_waveform(detector=old, meta=meta), DETECTOR)
    entries = msgpack.unpackb(changed[1], strict_map_key=False, object_pairs_hook=list)
    plain = msgpack.unpackb(
        raw_waveform(meta=meta)[1], strict_map_key=False, object_pairs_hook=list
    )
    assert entries == [("detector", DETECTOR), *plain]


def test_a_detector_too_long_for_a_header_names_the_other_way():
    with pytest.raises(ValueError, match="serve --detector"):
        wire.with_detector(raw_waveform(), "#" * wire.MAX_HEADER_BYTES)
