from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from instrument_sim import (
    ANALOGUE_FAULTS,
    Analogue,
    Fault,
    Simulator,
    pulse_oracle,
    simulate,
    simulate_waveforms,
)

# Samples that read directly in electrons.
PLAIN = Analogue(dtype="f4", gain=1.0)


def even(eta=4.0, side=64, dose=5.0, faults=(), **detector):
    specimen = np.full((side, side), eta)
    detector = replace(PLAIN, **detector)
    return simulate_waveforms(
        eta=specimen, dose=dose, current="steady", detector=detector, faults=faults
    )


def trace(*args, **options):
    return even(*args, **options).samples.ravel().astype(float)


def reference_pulse(width=16):
    """The documented pulse at 100 steps a sample, its width found by counting them."""
    unit = np.linspace(0, 10, 1_000_001)
    natural = np.count_nonzero((unit * np.exp(1 - unit)) ** 3 > 0.5) * unit[1]
    t = np.arange(0, 8 * width, 0.01) * natural / width
    return (t * np.exp(1 - t)) ** 3


def lone_pulses(samples, width=16):
    """Heights and widths of the pulses that have no neighbour."""
    peaks, _ = signal.find_peaks(samples, height=1e-3)
    gaps = np.diff(peaks)
    peaks = peaks[1:-1][(gaps[:-1] > 5 * width) & (gaps[1:] > 5 * width)]
    return samples[peaks], signal.peak_widths(samples, peaks)[0]


@pytest.mark.parametrize(("eta", "spread", "width"), [(4, 0.6, 16), (0.5, 1.0, 3), (40, 0, 40)])
def test_the_cumulants_follow_campbells_theorem(eta, spread, width):
    samples = trace(eta, 128, spread=spread, pulse_width_s=width * 1e-8, noise=0.3)
    shape, rate, v = reference_pulse(width), 5 / 200, spread**2
    first, second, third = eta, eta * (1 + v), eta * (1 + v) * (1 + 2 * v)
    moments = (first, second + first**2, third + 3 * second * first + first**3)
    mean, variance, skew = (
        rate * moment * np.sum(shape**order) / 100 for order, moment in enumerate(moments, 1)
    )
    assert samples.mean() == pytest.approx(mean, rel=0.025)
    assert samples.var() == pytest.approx(variance + 0.3**2, rel=0.04)
    assert stats.moment(samples, 3) == pytest.approx(skew, rel=0.1)


def test_the_truth_has_the_models_statistics_and_accounts_for_the_signal():
    scan = even(eta=1.5, side=224, noise=0)
    pulses = 5 * (1 - np.exp(-1.5))
    assert (scan.pulses.mean(), scan.pulses.var()) == pytest.approx((pulses, pulses), rel=0.03)
    assert scan.electrons.mean() == pytest.approx(7.5, rel=0.02)
    assert scan.heights.var() == pytest.approx(7.5 * (1.5 + 1 + 0.36), rel=0.04)
    area = reference_pulse().sum() / 100
    assert scan.samples.sum(dtype=float) == pytest.approx(area * scan.heights.sum(), rel=2e-4)
    summed = scan.samples.ravel()[15:-185].reshape(-1, 200).sum(axis=1)
    assert np.corrcoef(summed, scan.heights.ravel()[:-1])[0, 1] > 0.98


def test_single_electrons_have_the_stated_width_and_gamma_distributed_heights():
    heights, widths = lone_pulses(trace(eta=0.002, side=128, dose=50, noise=0))
    assert len(heights) > 1000
    assert np.median(widths) == pytest.approx(16, abs=0.05)
    assert stats.kstest(heights, stats.gamma(1 / 0.36, scale=0.36).cdf).pvalue > 0.01


def test_the_noise_is_white_and_normal_into_its_tails():
    noise = trace(eta=0, side=160, noise=1)
    assert noise.std() == pytest.approx(1, abs=0.002)
    assert stats.kstest(noise[:200_000], "norm").pvalue > 0.01
    expected = 2 * stats.norm.sf(4.2) * len(noise)
    assert np.count_nonzero(abs(noise) > 4.2) == pytest.approx(expected, abs=4 * expected**0.5)
    assert_allclose(signal.welch(noise, nperseg=64, detrend=False)[1][1:-1], 2, rtol=0.02)


def test_the_baseline_wanders_by_the_stated_amount_and_at_the_stated_pace():
    level = trace(eta=0, side=128, noise=0, wander=2, wander_s=2e-6)
    assert level.std() == pytest.approx(2, rel=0.04)
    assert np.corrcoef(level[200:], level[:-200])[0, 1] == pytest.approx(np.exp(-1), abs=0.03)


def test_ac_coupling_is_a_high_pass_filter_that_starts_settled():
    direct, coupled = trace(noise=0), trace(noise=0, coupling_s=1e-5)
    expected = signal.lfilter([1, -1], [1, -np.exp(-1 / 1000)], direct)
    assert_allclose(coupled[20_000:], expected[20_000:], atol=1e-3)
    assert abs(trace(coupling_s=1.0).mean()) < 0.03 * direct.mean()


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2"])
def test_a_digitiser_rounds_and_stops_at_the_ends_of_its_range(dtype, polarity):
    limits = np.iinfo(dtype)
    gain = (limits.max - limits.min) / 20
    detector = Analogue(dtype=dtype, polarity=polarity, gain=gain)
    samples = even(side=16, dtype=dtype, polarity=polarity, gain=gain).samples
    ideal = detector.level + polarity * gain * even(side=16).samples.astype(float)
    assert samples.dtype == dtype
    assert (limits.max if polarity > 0 else limits.min) in samples
    assert_allclose(samples, ideal.clip(limits.min, limits.max), atol=0.51, rtol=0)


def test_clipping_changes_only_what_lies_above_it():
    assert_array_equal(trace(side=16, clip=6), np.minimum(trace(side=16), 6))


def test_pick_up_rings_at_the_stated_rate_and_leaves_the_pulses_alone():
    ringing = trace(side=128, pickup_hz=1e4) - trace(side=128)
    loud = np.flatnonzero(abs(ringing) > 1)
    assert np.count_nonzero(np.diff(loud) > 30) == pytest.approx(1e4 * 128**2 * 2e-6, rel=0.2)
    assert ringing.min() < -10 < 10 < ringing.max()


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (Fault("gain-step", 0.5, size=2), lambda pulses, noise: 2 * pulses + noise),
        (Fault("baseline-step", 0.5, size=3), lambda pulses, noise: pulses + noise + 3),
        (Fault("noise", 0.5, size=5), lambda pulses, noise: pulses + 5 * noise),
        (Fault("saturation", 0.5, size=4), lambda pulses, noise: np.minimum(pulses + noise, 4)),
    ],
)
def test_a_fault_changes_the_signal_from_its_start(fault, expected):
    healthy, pulses, faulty = (
        trace(side=16),
        trace(side=16, noise=0),
        trace(side=16, faults=[fault]),
    )
    half = len(healthy) // 2
    assert_array_equal(faulty[:half], healthy[:half])
    assert_allclose(
        faulty[half + 200 :], expected(pulses, healthy - pulses)[half + 200 :], atol=1e-4
    )


@pytest.mark.parametrize("size", [0.5, 2.5])
def test_wide_pulses_are_those_of_a_slower_detector(size):
    staged = trace(eta=0.01, dose=20, noise=0, spread=0, faults=[Fault("wide-pulses", size=size)])
    heights, widths = lone_pulses(staged, 16 * size)
    assert np.median(widths) == pytest.approx(16 * size, rel=0.01)
    assert np.median(heights) == pytest.approx(1, abs=0.01)


def test_a_blanked_beam_leaves_no_tails_in_the_first_pixel():
    def first_samples(blanking):
        detector = replace(PLAIN, noise=0, blanking=blanking)
        return simulate_waveforms(size=16, flyback=3, detector=detector).samples[:, 0, 0]

    assert first_samples(True).max() < 1e-3 < 1 < first_samples(False).mean()


@pytest.mark.parametrize("visits", [1, 7, 1000])
def test_the_samples_do_not_depend_on_how_the_scan_is_cut(visits):
    def scan(visits):
        detector = Analogue(wander=1, wander_s=1e-5, coupling_s=1e-5, pickup_hz=1e4, dtype="f4")
        names = [*ANALOGUE_FAULTS, "glitch", "dark-counts", "saturation", "flicker"]
        simulator = Simulator(
            size=(6, 20),
            detector=detector,
            dwell_s=1.0037e-6,
            flyback=2.31,
            pause=9.7,
            pause_every=33,
            serpentine=True,
            faults=[Fault(name, 0.4 + k / 20, 1.6 - k / 20) for k, name in enumerate(names)],
        )
        blocks = list(simulator.blocks(2, visits=visits))
        fields = ("counts", "lam", "pulses", "heights")
        return [np.concatenate([getattr(block, name) for block in blocks]) for name in fields]

    for cut, whole in zip(scan(visits), scan(None), strict=True):
        assert_array_equal(cut, whole)


def test_a_current_gives_the_dose_and_the_beam_is_that_of_the_counting_detector():
    assert Simulator(size=4, current_pa=1.602176634).settings.dose == pytest.approx(20)
    assert_array_equal(simulate_waveforms(size=8, seed=3).lam, simulate(size=8, seed=3).lam)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Analogue(polarity=0), "polarity must be 1 or -1"),
        (lambda: Analogue(dtype="u1", baseline=-3), "baseline of u1 samples"),
        (lambda: Analogue(noise=float("nan")), "noise must be"),
        (lambda: Simulator(size=4, detector=Analogue(pulse_width_s=160)), "in seconds"),
        (lambda: Simulator(size=4, detector=Analogue(sample_rate_hz=100)), "has 0 samples"),
        (lambda: Simulator(size=4, dose=1, current_pa=1), "only one of them"),
        (lambda: Simulator(size=4, faults=[Fault("noise")]), "needs the analogue detector"),
        (lambda: simulate(size=4, detector=Analogue()), "use simulate_waveforms"),
    ],
)
def test_impossible_settings_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(("eta", "dose"), [(0.3, 200), (5, 20), (5, 1.3)])
def test_the_pulse_oracle_solves_its_equation(eta, dose):
    scan = even(eta, 32, dose)
    found = pulse_oracle(scan.pulses, scan.heights, scan.lam)
    assert_allclose(found * (scan.pulses + scan.lam * np.exp(-found)), scan.heights, rtol=1e-6)
    assert found[scan.pulses > 0].mean() == pytest.approx(eta, rel=0.06)
