import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from instrument_sim import Analogue, Simulator, measure_records, read_records, simulate_waveforms

SAMPLE_S = 4e-9
SPUR_HZ = 20e6


def shape(samples):
    """Quick to rise and slow to fall, unlike the built-in pulse."""
    t = np.maximum(samples, 0)
    return (1 - np.exp(-t / 3)) ** 2 * np.exp(-t / 15)


FINE = shape(np.arange(0, 200, 0.01))
WIDTH_S = np.count_nonzero(FINE / FINE.max() > 0.5) * 0.01 * SAMPLE_S


@pytest.fixture(scope="module")
def records():
    """Negative pulses on an offset, with a spur in the noise. Every tenth has a second pulse."""
    rng, time = np.random.default_rng(0), np.arange(2500)
    starts, heights = 200 + rng.random((200, 1)), rng.uniform(100, 300, (200, 1))
    pulses = shape(time - starts) + 0.6 * (np.arange(200)[:, None] % 10 == 0) * shape(time - 250)
    spur = np.sin(2 * np.pi * (SPUR_HZ * SAMPLE_S * time + rng.random((200, 1))))
    return 50 - heights * pulses + 0.5 * (spur + rng.standard_normal(pulses.shape))


def doubles(measured):
    late = measured.pulses[:, round(45 * SAMPLE_S / measured.pulse_step_s) :]
    return np.mean(late.max(axis=1) > 0.4)


def test_double_pulses_are_left_out_unless_the_records_are_taken_raw(records):
    assert doubles(measure_records(records, SAMPLE_S)) == 0
    assert doubles(measure_records(records, SAMPLE_S, raw=True)) == pytest.approx(0.1, abs=0.01)


def test_drawn_pulses_keep_their_width_and_area_at_another_sample_rate(records):
    pulses = measure_records(records, SAMPLE_S)
    detector = Analogue(measured_pulses=pulses, dtype="f4", gain=1, noise=0, spread=0)
    scan = simulate_waveforms(eta=np.full((64, 64), 0.01), dose=10, detector=detector)
    samples = scan.samples.ravel().astype(float)
    peaks, _ = signal.find_peaks(samples, prominence=0.5)
    assert np.median(signal.peak_widths(samples, peaks)[0]) == pytest.approx(
        WIDTH_S * 1e8, rel=0.05
    )
    area = FINE.sum() / FINE.max() * 0.01 * SAMPLE_S * 1e8
    assert samples.sum() / scan.heights.sum() == pytest.approx(area, rel=0.02)


def test_measured_noise_never_repeats_itself(records):
    detector = Analogue(measured_noise=measure_records(records, SAMPLE_S))
    samples = simulate_waveforms(eta=np.zeros((32, 32)), detector=detector).samples.ravel()
    stretches = np.lib.stride_tricks.sliding_window_view(samples, 64)
    assert len({stretch.tobytes() for stretch in stretches}) == len(stretches)


def test_measured_noise_keeps_its_spur_at_the_stated_level_however_it_is_cut(records):
    noise = measure_records(records, SAMPLE_S)
    options = {"eta": np.zeros((32, 32)), "detector": Analogue(measured_noise=noise, dtype="f4")}
    samples = simulate_waveforms(**options).samples
    frequencies, power = signal.welch(samples.ravel(), 1e8, nperseg=200)
    assert samples.std() == pytest.approx(0.09 * 0.163, rel=0.02)
    assert frequencies[power.argmax()] == pytest.approx(SPUR_HZ)
    blocks = Simulator(**options).blocks(visits=5)
    assert_array_equal(np.concatenate([block.counts for block in blocks]).ravel(), samples.ravel())


def test_files_give_their_records_and_their_sample_period(records, tmp_path):
    np.savez(tmp_path / "a.npz", volts=records[:, None], dt=SAMPLE_S)
    np.save(tmp_path / "a.npy", -records)
    stated, told = read_records(tmp_path / "a.npz"), read_records(tmp_path / "a.npy", SAMPLE_S)
    assert stated.sample_s == SAMPLE_S
    assert_allclose(stated.pulses, told.pulses)
    with pytest.raises(ValueError, match="does not hold its sample period"):
        read_records(tmp_path / "a.npy")


@pytest.mark.parametrize("content", [b"", b"time,volts\n", b"PK\x03\x04 cut short"])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "a.npz").write_bytes(content)
    with pytest.raises(ValueError, match=r"is not a \.npy or \.npz file"):
        read_records(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.random.default_rng(0).standard_normal((20, 500)), "no record holds a whole"),
        (np.zeros((20, 500)), "no record holds a whole"),
        (np.full((20, 500), np.nan), "must be finite numbers"),
    ],
)
def test_records_without_pulses_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        measure_records(given, SAMPLE_S)
