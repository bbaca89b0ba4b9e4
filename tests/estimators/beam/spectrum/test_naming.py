"""What is named in known beams, and that nothing else is."""

import re

import numpy as np
import pytest

from estimators import BeamModel
from estimators.beam.spectrum.analyser import SpectrumAnalyser
from tests.support.evidence import WIDTH, analysed, drift, evidence, sines, steady

STRIPES = np.sign(np.sin(2 * np.pi * np.arange(100 * WIDTH) / 1000 + 0.1))  # 50 Hz without flyback


def named(found):
    return [(each.kind, each.harmonic, each.frequency_hz, each.size) for each in found.features]


def line(kind, harmonic, hz, size, rel=0.1):
    return kind, harmonic, pytest.approx(hz, abs=0.1, rel=1e-3), pytest.approx(size, rel=rel)


def telegraph(t, rate_hz):
    flips = np.random.default_rng(3).exponential(1 / rate_hz, round(2 * rate_hz * t[-1])).cumsum()
    return np.where(flips.searchsorted(t) % 2, 1.25, 0.75)


@pytest.mark.parametrize("hz", [49.6, 50.0, 50.33, 59.9, 60.4])
def test_hum_is_named_with_its_amplitude(hz):
    found = analysed(lambda t: 1 + 0.02 * np.sin(2 * np.pi * hz * t), 5, flyback=60)
    assert named(found) == [line("mains", 1, hz, 0.02)]
    assert re.search(r"amplitude of (1.9|2|2.1) % .* \(1.[345] % rms\)", found.features[0].text)


def test_harmonics_are_told_from_a_vibration_and_from_the_aliases_of_both():
    beam = sines(hz49_9=0.2, hz149_7=0.01, hz249_5=0.03, hz137=0.1, hz43=0.02)
    found = analysed(beam, 10, flyback=150, pause=9000, exposure=0.6 + 0.4 * STRIPES)
    assert named(found) == [
        line("mains", 1, 49.9, 0.2),
        line("mains", 3, 149.7, 0.01, rel=0.3),
        line("mains", 5, 249.5, 0.03),
        line("vibration", None, 137, 0.1),
        line("vibration", None, 43, 0.02, rel=0.3),
    ]


def test_a_motor_just_below_the_mains_is_a_vibration():
    assert named(analysed(sines(hz48_8=0.03), 4)) == [line("vibration", None, 48.8, 0.03)]


def test_a_rectifiers_ripple_is_the_mains_too():
    assert named(analysed(sines(hz120=0.03), 4)) == [line("mains", 2, 120, 0.03)]


@pytest.mark.parametrize("hz", [883.3, 2400.0, 5050.0, 7762.5, 12_000.0])
def test_a_fast_line_is_not_taken_for_the_slow_ones_that_gaps_and_bins_make_of_it(hz):
    found = analysed(lambda t: 1 + 0.1 * np.sin(2 * np.pi * hz * t), 2, 2e-6, flyback=100)
    assert named(found) == [line("vibration", None, hz, 0.1)]


def test_mains_that_wander_keep_their_size():
    def beam(t):
        return 1 + 0.05 * np.sin(2 * np.pi * 50 * t + 6 * np.sin(t / 10))  # by 0.1 Hz

    assert named(analysed(beam, 70, 1e-4)) == [line("mains", 1, 50, 0.05)]


def test_hum_at_the_line_rate_is_still_named():
    found = analysed(sines(hz50=0.05), 5, 1 / 50 / 550, flyback=50)
    assert named(found) == [line("mains", 1, 50, 0.05)]


def test_a_specimen_that_biases_the_evidence_is_not_taken_for_the_beam():
    found = analysed(steady, 10, exposure=0.6 + 0.4 * STRIPES, bias=0.03 * STRIPES)
    assert max(np.divide(found.density, found.floor)) > 10
    assert found.features == ()
    assert "specimen's own pattern" in found.caveats[0]


@pytest.mark.parametrize("time_s", [1e-3, 0.02, 5.0])
def test_drift_is_not_named_whatever_the_gaps_make_of_it(time_s):
    for seed in range(2):

        def beam(t, seed=seed):
            return 1 + drift(t, 0.2, time_s, seed)

        keys = {"flyback": 120, "pause": 7000, "exposure": 0.6 + 0.4 * STRIPES}
        assert analysed(beam, 5, seed=seed, **keys).features == ()


def test_the_error_and_the_limit_that_are_stated_are_true():
    limit = analysed(steady, 2, 1e-4).hum_limit
    sizes = {
        factor: [
            found.features[0] if found.features else None
            for seed in range(12)
            for found in [analysed(sines(hz50_1=factor * limit), 2, 1e-4, seed=seed)]
        ]
        for factor in (0.4, 2.0)
    }
    assert sum(map(bool, sizes[0.4])) <= 1
    scores = [(each.size - 2 * limit) / each.size_sd for each in sizes[2.0]]
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.4)
    assert analysed(steady, 0.1).hum_limit is None


def test_one_over_f_noise_is_named_with_its_rms_in_a_decade():
    def beam(t):
        f = np.fft.rfftfreq(len(t))[1:]
        white = np.fft.rfft(np.random.default_rng(2).standard_normal(len(t)))
        return 1 + np.fft.irfft(white * np.append(0, np.sqrt(0.05**2 / np.log(10) / (2 * f))))

    assert named(analysed(beam, 10)) == [("one_over_f", None, None, pytest.approx(0.05, rel=0.1))]
    both = analysed(lambda t: beam(t) * sines(hz60=0.05)(t), 10)
    assert [each.kind for each in both.features] == ["mains", "one_over_f"]


def test_jumps_are_counted_and_with_drift_are_no_one_over_f_noise():
    found = analysed(lambda t: telegraph(t, 10) * (1 + drift(t, 0.1, 0.5)), 20, flyback=50)
    assert named(found) == [("jumps", None, None, pytest.approx(0.5, rel=0.1))]
    assert found.features[0].rate_hz == pytest.approx(10, rel=0.3)


@pytest.mark.parametrize(("spread", "step"), [(0.0, 0.1), (0.15, -0.5)])
def test_a_single_jump_is_named(spread, step):
    found = analysed(lambda t: (1 + drift(t, spread, 0.02)) * (1 + step * (t > 17.3)), 30)
    assert named(found) == [
        ("jumps", None, None, pytest.approx(abs(step) / (1 + step / 2), rel=0.25))
    ]
    assert "once" in found.features[0].text


def test_neither_a_decay_nor_a_change_during_a_pause_is_a_jump():
    assert analysed(lambda t: np.exp(-t / 10), 10).features == ()
    found = analysed(lambda t: 1 + drift(t, 0.2, 1.0), 20, pause=50_000)
    assert found.features == ()


def test_drift_is_no_jump_where_a_dim_specimen_has_a_few_bright_patches():
    exposure = np.where(np.arange(100 * WIDTH) % WIDTH < 130, 4.0, 0.04)
    assert analysed(lambda t: 1 + drift(t, 0.2, 0.02), 8, exposure=exposure).features == ()


def test_learned_levels_give_the_step_and_the_rate_of_the_jumps():
    analyser = SpectrumAnalyser(2e-5)
    analyser.add(*evidence(steady, 1))
    model = BeamModel(24.0, 0.2, 200.0, (20.0, 30.0), (0.6, 0.4), (0.002, 0.003), learned=True)
    (jumps,) = analyser.finish(model).features
    assert (jumps.size, jumps.rate_hz) == pytest.approx((10 / 24, 0.0024 / 2e-5))


def test_without_the_flyback_nothing_is_given_a_frequency():
    _, ones, *rest = evidence(sines(hz50=0.05), 5, flyback=100)  # which would pass for 60 Hz
    analyser = SpectrumAnalyser(2e-5)
    analyser.add(ones, ones, *rest)
    found = analyser.finish(timed=False)
    assert named(found) == [("line", None, None, pytest.approx(0.05, rel=0.15))]
    assert "Hz" not in found.summary + found.features[0].text
    assert "flyback is not known" in found.caveats[0]
