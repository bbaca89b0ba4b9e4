"""The spectrum and the Allan deviation, against theory and against plain implementations."""

import json
import pickle

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.signal import welch

from estimators.beam.spectrum.analyser import SpectrumAnalyser
from estimators.beam.spectrum.resampling import Binner, Series
from tests.support.evidence import DOSE, WIDTH, analysed, drift, evidence, sines, steady

TEXTURE = 0.1 + 0.9 * (np.arange(100 * WIDTH) % WIDTH < 200) * np.linspace(0.3, 1, 100 * WIDTH)


def drifting(t):
    return 1 + drift(t, 0.2, 0.02)


@pytest.mark.parametrize("order", [1, 3, 6])
def test_bins_get_the_shares_of_a_spline(order):
    rng = np.random.default_rng(0)
    time = np.sort(rng.choice(300 * 256, 200, replace=False) + 0.5) / 256
    sums, binner = rng.random((200, 3)) + 1, Binner(4.0, order)
    series = Series(4 * time, sums)
    found = Series.join([binner.push(series.cut(0, 77)), binner.push(series.cut(77), last=True)])
    spline = BSpline.basis_element(np.arange(order + 1), extrapolate=False)
    shares = np.nan_to_num(spline(time - np.arange(310)[:, None] + order - 1))
    dense = np.zeros((310, 3))
    dense[found.time.astype(int)] = found.sums
    np.testing.assert_allclose(dense, shares @ sums, atol=1e-9)


def test_without_gaps_the_density_is_that_of_scipys_welch():
    count = evidence(drifting, 20)[2]
    found = analysed(drifting, 20)
    f, expected = welch(count / count.mean(), 5e4, "cosine", 2**17)
    bands = [
        (hz, value) for hz, value in zip(found.frequency_hz, found.density, strict=True) if hz > 20
    ]
    ratios = [value / expected[1:][abs(np.log10(f[1:] / hz)) < 0.025].mean() for hz, value in bands]
    assert len(ratios) > 45
    np.testing.assert_allclose(ratios, 1, atol=0.15)
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)


def test_without_gaps_the_allan_deviation_is_the_overlapping_one():
    count = evidence(drifting, 10)[2]
    found, phase = analysed(drifting, 10), np.cumsum(count / count.mean())
    for tau, deviation in list(zip(found.tau_s, found.allan, strict=True))[:9]:
        m = round(tau / 2e-5)
        differences = (phase[2 * m :] - 2 * phase[m:-m] + phase[: -2 * m]) / m
        assert deviation == pytest.approx(np.sqrt(np.mean(differences**2) / 2), rel=0.03)


@pytest.mark.parametrize("keys", [{}, {"flyback": 100, "pause": 5000, "exposure": TEXTURE}])
def test_a_steady_beam_lies_on_the_floor(keys):
    found = analysed(steady, 20, **keys)
    f, ratio = np.array(found.frequency_hz), np.divide(found.density, found.floor)
    np.testing.assert_allclose(ratio[f > 300], 1, atol=0.15)
    assert ratio[(f > 5) & (f < 300)].mean() == pytest.approx(1, abs=0.08)
    np.testing.assert_allclose(found.allan[:7], found.allan_floor[:7], rtol=0.07)
    if not keys:
        np.testing.assert_allclose(found.floor, 2 * 2e-5 / DOSE, rtol=0.02)
        np.testing.assert_allclose(
            found.allan_floor, (DOSE * np.divide(found.tau_s, 2e-5)) ** -0.5, rtol=0.02
        )


@pytest.mark.parametrize("keys", [{}, {"flyback": 100, "exposure": TEXTURE}])
def test_a_drifting_beam_gives_its_lorentzian_and_no_comb_at_the_line_rate(keys):
    found = analysed(drifting, 24, **keys)
    f, x = np.array(found.frequency_hz), np.array(found.tau_s) / 0.02
    density = 4 * 0.04 * 0.02 / (1 + (2 * np.pi * f * 0.02) ** 2) + found.floor
    # This exposure makes aliases many times the beam's own density, and their noise remains.
    np.testing.assert_allclose((found.density / density)[f > 20], 1, atol=0.6 if keys else 0.3)
    variance = 0.04 / x**2 * (2 * x - 3 + 4 * np.exp(-x) - np.exp(-2 * x))
    allan = np.sqrt(variance + np.square(found.allan_floor))
    np.testing.assert_allclose((found.allan / allan)[x < 10], 1, atol=0.15)


def test_a_line_holds_its_power_and_leaves_no_alias_in_the_curve():
    found = analysed(sines(hz310=0.1), 10, flyback=100)
    f, excess = np.array(found.frequency_hz), np.subtract(found.density, found.floor)
    near = abs(f - 310) < 60
    assert (excess * np.gradient(f))[near].sum() == pytest.approx(0.1**2 / 2, rel=0.1)
    assert (excess / found.floor)[~near & (f > 20)].max() < 0.6


def test_the_result_is_the_same_however_the_visits_are_cut_and_whoever_looks():
    def beam(t):
        return sines(hz50=0.1)(t) * (1 + 0.5 * (t > 11))

    visits, rng = evidence(beam, 20, flyback=33.3), np.random.default_rng(1)
    analyser = SpectrumAnalyser(2e-5)
    cuts = np.sort(rng.integers(0, len(visits[0]), 300))
    for number, piece in enumerate(zip(*(np.split(each, cuts) for each in visits), strict=True)):
        analyser.add(*piece)
        if number % 100 == 60:
            analyser.snapshot().finish()
    found = analyser.finish()
    assert [each.kind for each in found.features] == ["mains", "jumps"]
    assert found == analysed(beam, 20, flyback=33.3)
    json.dumps(found.as_dict(), allow_nan=False)


def test_long_scans_take_no_more_memory_and_the_recent_figures_forget_the_start():
    analyser, sizes = SpectrumAnalyser(1e-3), []
    for part in range(4):
        analyser.add(*evidence(steady if part else sines(hz60=0.1), 600, 1e-3, seed=part))
        sizes.append(len(pickle.dumps(analyser.snapshot())))
    assert max(sizes) < 28e6  # The visits of one part alone take 24 MB.
    recent = analyser.snapshot().finish(recent=True)
    assert recent.features == ()
    assert 120 <= recent.duration_s <= 280
    whole = analyser.finish()
    assert whole.duration_s == pytest.approx(2400)
    assert [each.size for each in whole.features] == [pytest.approx(0.05, rel=0.1)]


@pytest.mark.parametrize(
    "keys", [{"pause": 1e12}, {"flyback": 1e12}, {"flyback": 1e5}, {"flyback": 1500}]
)
def test_long_gaps_cost_no_time_and_are_owned_up_to(keys):
    step, *rest = evidence(steady, 3)
    step[WIDTH::WIDTH] += keys.get("flyback", 0)
    step[50_000::50_000] += keys.get("pause", 0)
    analyser = SpectrumAnalyser(2e-5)
    analyser.add(step, *rest)
    found = analyser.finish()
    assert found.features == ()
    assert "measured for only" in found.caveats[0]
    assert np.median(np.divide(found.density, found.floor)) == pytest.approx(1, abs=0.15)


def test_too_few_measured_visits_give_no_curves():
    step, dwell, count, exposure, electrons = evidence(steady, 1)
    exposure[1000:30_000], count[30_000:] = 0.0, np.nan
    analyser = SpectrumAnalyser(2e-5)
    analyser.add(step, dwell, count, exposure, electrons)
    found = analyser.finish()
    assert "it takes 2,048" in found.unavailable
    assert found.density == found.allan == ()


def test_evidence_of_unequal_lengths_is_refused():
    many, few = np.ones(100), np.ones(10)
    with pytest.raises(ValueError, match="equally long"):
        SpectrumAnalyser(1e-6).add(many, many, few, few, many)
