"""The front end on single sweeps: the baseline, and what is not a pulse."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.pulses.campbell import Campbell, rough_figures
from estimators.pulses.reducer import Reducer
from estimators.pulses.stretches import Stretch
from estimators.pulses.sums import HEIGHT, SAMPLES
from estimators.pulses.table import response_of
from tests.support.waveforms import RATE_HZ, REFERENCE, N, scanned, true_detector

VISITS = 1024
VOLTS = replace(REFERENCE, dtype="f4", gain=1.0)


def sweep(dose, eta=4.0, detector=VOLTS):
    scan = scanned(dose, (1, VISITS), eta=eta, detector=detector, variation=0.0)
    return scan.samples.ravel(), scan.heights.ravel()


def reduced(samples, detector=VOLTS, n=N):
    stretch = Stretch(0, 0, 0.0, 0, visits=len(samples) // n, parts=[samples])
    ((_, sums),) = Reducer(n, RATE_HZ, true_detector(detector)).reduce([stretch])
    return sums


@pytest.mark.parametrize(
    "detector",
    [VOLTS, replace(REFERENCE, polarity=-1, dtype="u2"), replace(VOLTS, pulse_width_s=400e-9)],
    ids=["volts", "negative", "decimated"],
)
def test_each_visit_gets_the_electrons_of_its_own_particles(detector):
    samples, heights = sweep(5, detector=detector)
    sums = reduced(samples, detector)
    campbell = Campbell.of(response_of(true_detector(detector), RATE_HZ), N)
    sharpened = sums.statistics[1:-1, HEIGHT] / campbell.area
    for electrons, least in ((sums.total[1:-1], 0.97), (sharpened, 0.99)):
        assert electrons.mean() == pytest.approx(heights[1:-1].mean(), rel=0.01)
        assert np.corrcoef(electrons, heights[1:-1])[0, 1] > least
    assert not sums.blanked.any()


@pytest.mark.parametrize("dose", [0.1, 5, 20])
def test_a_wandering_baseline_is_followed(dose):
    samples, _ = sweep(dose)
    wander = 0.4 + np.sin(np.arange(len(samples)) / 40_000)
    error = reduced(samples + wander).baseline - wander[N // 2 :: N]
    assert abs(error[100:].mean()) < 0.03
    assert error[100:].std() < 0.08


@pytest.mark.parametrize(("dose", "eta"), [(60, 4), (1000, 4), (100, 0.3)])
def test_piled_up_pulses_are_not_taken_for_the_baseline(dose, eta):
    samples, heights = sweep(dose, eta)
    assert reduced(samples).total.mean() == pytest.approx(heights.mean(), rel=0.015)


def test_a_signal_that_rests_on_the_rail_is_not_taken_for_the_baseline():
    samples, _ = sweep(5)
    samples[50_000:150_000] = 40
    sums = reduced(samples)
    assert abs(sums.baseline).max() < 0.05
    assert sums.clipped[260:740].min() == sums.blanked[260:740].min() == 1


def test_a_clipped_pulse_is_restored():
    samples, _ = sweep(1)
    whole, clipped = reduced(samples), reduced(np.minimum(samples, 6))
    lost = 1 - np.minimum(samples, 6).sum() / samples.sum()
    assert lost > 0.03
    assert clipped.total.sum() == pytest.approx(whole.total.sum(), rel=float(lost) / 5)
    assert clipped.clipped.any()
    assert not whole.clipped.any()


@pytest.mark.parametrize("spoiler", [np.nan, np.inf, 20 * np.sin(np.arange(40) * 0.7)])
def test_pick_up_and_broken_samples_are_blanked_and_spoil_no_other_visit(spoiler):
    samples, _ = sweep(5)
    whole = reduced(samples)
    samples[500 * N + 80 : 500 * N + 120] += spoiler
    sums = reduced(samples)
    assert list(np.flatnonzero(sums.blanked)) == [500]
    assert 0 < sums.statistics[500, SAMPLES] < N - 40
    assert sums.statistics[500, HEIGHT] <= whole.statistics[500, HEIGHT] + 1
    np.testing.assert_allclose(np.delete(sums.total, 500), np.delete(whole.total, 500), atol=0.2)


@pytest.mark.parametrize("n", [25, N])
@pytest.mark.parametrize(("dose", "eta"), [(20, 4), (400, 8), (5000, 2), (1000, 0.5)])
def test_campbells_rate_holds_at_any_pile_up_and_errs_low(dose, eta, n):
    sums, (found, rate) = reduced(sweep(dose, eta)[0], n=n), np.empty((2, 1))
    response = response_of(true_detector(VOLTS), RATE_HZ)
    campbell = Campbell.of(response, n / response.decimation)
    rough_figures(campbell, sums.statistics, found, rate)
    assert found[0] == pytest.approx(eta, rel=0.1)
    particles = rate[0] * N / response.decimation
    assert particles == pytest.approx(dose * eta / (eta + 0.15), rel=0.1)
