"""Every binary format gives the samples and the rate that were saved, or a clear refusal."""

import sys

import h5py
import nptdms
import numpy as np
import pytest
from scipy.io import savemat

from streamer.errors import UserError
from streamer.offline.captures import CaptureOptions, open_capture
from tests.support import scopes

SAMPLES = np.random.default_rng(0).integers(-100, 100, (2, 300)).astype("i2")
VOLTS = SAMPLES * scopes.GAIN + scopes.OFFSET
INTERVAL = 4e-9


def read(path, **options):
    with open_capture(path, CaptureOptions(**options)) as capture:
        channels = range(len(capture.channels))
        return capture, np.array([np.concatenate(list(capture.records(c))) for c in channels])


def npy(path, array):
    with path.open("wb") as file:
        np.save(file, array)


def npz(path):
    np.savez(path, det=SAMPLES[0], sync=SAMPLES[1], time=np.arange(300) * INTERVAL)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/data", data=SAMPLES.T, chunks=(64, 2), compression="gzip")
        file["run"].attrs["sample_rate"] = 2.5e8


def keysight_hdf5(path):
    with h5py.File(path, "w") as file:
        for number, samples in enumerate(SAMPLES, 1):
            group = file.create_group(f"Waveforms/Channel {number}")
            group[f"Channel {number}Data"] = samples
            group.attrs.update(XInc=INTERVAL, YInc=scopes.GAIN, YOrg=scopes.OFFSET)


def picoscope(path):
    columns = {name: volts.astype("f4")[:, None] for name, volts in zip("AB", VOLTS, strict=True)}
    savemat(path, {"Tinterval": INTERVAL, "Length": 300, **columns}, format="4")


def tdms(path):
    with nptdms.TdmsWriter(path) as writer:
        for part in np.split(SAMPLES, 3, axis=1):
            writer.write_segment(
                [
                    nptdms.ChannelObject(
                        "scope", f"ai{number}", samples, {"wf_increment": INTERVAL}
                    )
                    for number, samples in enumerate(part)
                ]
            )


def saved(data):
    return lambda path: path.write_bytes(data)


def vendor_bin(mark):
    return saved(scopes.keysight(list(zip("12", VOLTS, strict=True)), INTERVAL, mark))


# The writer, the channels and what they hold.
FILES = {
    "a.npz": (npz, ("det", "sync"), SAMPLES),
    "a.h5": (hdf5, ("0", "1"), SAMPLES),
    "keysight.h5": (keysight_hdf5, ("Channel 1", "Channel 2"), VOLTS),
    "a.mat": (lambda p: savemat(p, {"x": SAMPLES.T, "fs": 2.5e8}), ("0", "1"), SAMPLES),
    "pico.mat": (picoscope, ("A", "B"), VOLTS),
    "a.tdms": (tdms, ("ai0", "ai1"), SAMPLES),
    "a.trc": (saved(scopes.lecroy(SAMPLES[:1], INTERVAL)), ("CH2",), VOLTS[:1]),
    "big.trc": (saved(scopes.lecroy(SAMPLES[:1], INTERVAL, order=">")), ("CH2",), VOLTS[:1]),
    "i1.trc": (saved(scopes.lecroy(SAMPLES[:1].astype("i1"), INTERVAL)), ("CH2",), VOLTS[:1]),
    "a.wfm": (saved(scopes.tektronix(SAMPLES[:1], INTERVAL)), ("CH1",), VOLTS[:1]),
    "i1.wfm": (saved(scopes.tektronix(SAMPLES[:1].astype("i1"), INTERVAL)), ("CH1",), VOLTS[:1]),
    "u1.wfm": (
        saved(scopes.tektronix((SAMPLES[:1] + 128).astype("u1"), INTERVAL)),
        ("CH1",),
        VOLTS[:1] + 128 * scopes.GAIN,
    ),
    "a.isf": (saved(scopes.isf(SAMPLES[0], INTERVAL)), ("CH1",), VOLTS[:1]),
    "keysight.bin": (vendor_bin(b"AG10"), ("CH1", "CH2"), VOLTS),
    "rigol.bin": (vendor_bin(b"RG01"), ("CH1", "CH2"), VOLTS),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_its_channels_samples_and_rate(tmp_path, name):
    write, channels, expected = FILES[name]
    write(tmp_path / name)
    capture, samples = read(tmp_path / name)
    assert (capture.channels, capture.samples, capture.sample_rate_hz) == (channels, 300, 2.5e8)
    assert capture.warnings == []
    np.testing.assert_array_equal(samples, expected)
    with open_capture(tmp_path / name) as capture:
        np.testing.assert_array_equal(capture.read(channels[-1], 95, 210), expected[-1, 95:210])


@pytest.mark.parametrize("name", [name for name in FILES if name != "a.tdms"])
@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.9])
def test_a_truncated_file_is_refused_by_name(tmp_path, name, share):
    FILES[name][0](path := tmp_path / name)
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    with pytest.raises(UserError, match=name):
        read(path)


@pytest.mark.parametrize("name", ["pico.mat", "a.trc", "a.wfm", "keysight.bin"])
def test_a_damaged_header_is_read_or_refused_but_never_crashes(tmp_path, name):
    FILES[name][0](path := tmp_path / name)
    data, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    for _ in range(40):
        damaged = np.frombuffer(data, "u1").copy()
        damaged[rng.integers(4, 260, 12)] = rng.integers(0, 256, 12)
        path.write_bytes(damaged.tobytes())
        try:
            read(path)
        except UserError:
            refused += 1
    assert refused


def test_a_truncated_tdms_file_is_read_as_far_as_it_goes(tmp_path):
    tdms(path := tmp_path / "a.tdms")
    path.write_bytes(path.read_bytes()[:-50])
    capture, samples = read(path)
    assert 200 <= capture.samples < 300
    np.testing.assert_array_equal(samples, SAMPLES[:, : capture.samples])
    assert "cut short" in capture.warnings[0]


@pytest.mark.parametrize(
    "data",
    [
        scopes.lecroy(SAMPLES, INTERVAL),
        scopes.tektronix(SAMPLES, INTERVAL),
        scopes.keysight([("1", volts) for volts in VOLTS], INTERVAL),
    ],
    ids=["LeCroy", "Tektronix", "Keysight"],
)
def test_triggered_records_are_all_read_and_kept_apart(tmp_path, data):
    (path := tmp_path / "records").write_bytes(data)
    with open_capture(path) as capture:
        np.testing.assert_array_equal(list(capture.records(0)), VOLTS)
        with pytest.raises(ValueError, match="separate records"):
            capture.read(0, 290, 310)


@pytest.mark.parametrize(
    "array", [SAMPLES, SAMPLES.T, SAMPLES.T.copy(), SAMPLES.astype(">f8"), SAMPLES[0]]
)
def test_an_array_has_its_samples_along_the_long_axis(tmp_path, array):
    npy(path := tmp_path / "a.npy", array)
    capture, samples = read(path)
    np.testing.assert_array_equal(samples, SAMPLES[: array.ndim])
    with pytest.raises(UserError, match="--sample-rate"):
        capture.rate()


@pytest.mark.parametrize("dtype", ["i1", "int16", ">i2", "f4"])
def test_headerless_samples_are_interleaved(tmp_path, dtype):
    (path := tmp_path / "a.bin").write_bytes(SAMPLES.T.astype(dtype).tobytes() + b"\0")
    capture, samples = read(path, raw=dtype, raw_channels=2, sample_rate_hz=1e6)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert capture.rate() == 1e6
    assert "the last 1 byte(s)" in capture.warnings[0]


def test_the_files_of_one_acquisition_are_its_channels(tmp_path):
    for number, samples in enumerate(SAMPLES):
        data = scopes.lecroy(samples[None], INTERVAL, source=number)
        (tmp_path / f"C{number + 1}run00007.trc").write_bytes(data)
    (tmp_path / "C3run00008.trc").write_bytes(data)
    capture, samples = read(tmp_path / "C2run00007.trc")
    assert (capture.channels, capture.index(None), capture.index("c1")) == (("CH2", "CH1"), 0, 1)
    np.testing.assert_array_equal(samples, VOLTS[::-1])


def test_a_given_rate_overrides_the_stated_one_with_a_warning(tmp_path):
    picoscope(path := tmp_path / "pico.mat")
    capture, _ = read(path, sample_rate_hz=1e8)
    assert capture.rate() == 1e8
    assert "states 2.5e+08 Hz" in capture.warnings[0]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (SAMPLES.tobytes(), {}, "--raw i2"),
        (SAMPLES.tobytes(), {"raw": "int"}, "not a type of sample"),
        (SAMPLES.tobytes(), {"raw_channels": 2}, "add --raw"),
        (scopes.lecroy(SAMPLES[:1], INTERVAL, record_type=2), {}, "not consecutive samples"),
    ],
    ids=["no header", "no size", "no type", "histogram"],
)
def test_what_is_no_capture_is_refused(tmp_path, data, options, message):
    (path := tmp_path / "a.bin").write_bytes(data)
    with pytest.raises(UserError, match=message):
        read(path, **options)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    tdms(path := tmp_path / "a.tdms")
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(UserError, match="pip install npTDMS"):
        read(path)
