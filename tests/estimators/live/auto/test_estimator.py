"""`auto` as a whole, told nothing about the beam."""

import numpy as np
import pytest

from estimators import histogram
from estimators.bounds import filter_bound
from instrument_sim import Fault
from tests.estimators.scans import run, simulate, start
from tests.support.scoring import rms


@pytest.mark.parametrize(
    ("beam", "correlation", "eta_error", "lam_error", "denoised_error"),
    [
        ("him", 0.999, 1.005, 0.8, 0.42),
        ("him", 0.99, 1.005, 0.8, 0.42),
        ("sem", 0.999, 1.035, 0.88, 0.54),
    ],
)
def test_a_drifting_beam(beam, correlation, eta_error, lam_error, denoised_error):
    scan = simulate(beam, (128, 512), frames=2, correlation=correlation)
    estimator = start("auto", scan)
    images = {name: image[1] for name, image in run(estimator, scan).items()}
    assert rms(images["eta"] - scan.eta) <= eta_error * scan.oracle_rmse()
    assert rms(images["denoised.eta"] - scan.eta) <= denoised_error * scan.oracle_rmse()
    bound = filter_bound(scan.eta.ravel(), scan.lam[1], dose=scan.dose, correlation=correlation)
    assert rms(images["lam"] - scan.lam_images[1]) <= lam_error * bound
    for name, truth in (("eta", scan.eta), ("lam", scan.lam_images[1])):
        assert 0.92 <= np.mean(abs(images[name] - truth) <= 1.96 * images[f"{name}_sd"]) <= 0.98
    model = estimator.model
    assert model.learned
    assert not model.levels
    assert model.mean == pytest.approx(scan.lam.mean(), rel=0.02)
    assert model.variation == pytest.approx(scan.lam.std() / scan.lam.mean(), rel=0.1)
    assert model.correlation_time == pytest.approx(1 / (1 - correlation), rel=0.35)


@pytest.mark.parametrize(
    ("states", "switch"), [((20, 30), (0.002, 0.003)), ((14, 24, 36), (0.002, 0.004, 0.001))]
)
def test_a_jumping_beam(states, switch):
    scan = simulate("neon", (128, 512), frames=2, states=states, switch=switch)
    estimator = start("auto", scan)
    images = run(estimator, scan)
    assert estimator.model.levels == pytest.approx(states, rel=0.02)
    assert estimator.model.leave_rates == pytest.approx(switch, rel=0.6)
    assert np.mean(abs(images["lam"] - scan.lam_images)[1] > 5) <= 0.003
    assert rms(images["eta"][1] - scan.eta) <= 1.005 * scan.oracle_rmse()


@pytest.mark.parametrize("current", ["ramp", "sine", "pink", "drift-jumps", "three-levels"])
def test_beams_that_fit_neither_model(current):
    scan = simulate("him", (64, 512), frames=2, current=current)
    told = run(start("ar-map", scan, dose=scan.lam.mean()), scan)
    ours, theirs = (rms((i["lam"] - scan.lam_images)[1]) for i in (run("auto", scan), told))
    assert ours <= theirs


def test_a_steady_beam_gives_a_steady_estimate():
    scan = simulate("him", (64, 512), frames=2, current="steady")
    assert rms(run("auto", scan)["lam"][1] - 20) < 0.1


@pytest.mark.parametrize("current", ["steady", "drift", "jumps"])
@pytest.mark.parametrize("factor", [0.5, 1.3, 4])
def test_a_lasting_change_is_followed_within_two_rows(current, factor):
    step = Fault("current-step", start=48.4 / 56, size=factor)
    scan = simulate("him", (56, 512), current=current, faults=[step])
    ratio = run("auto", scan)["lam"][0, 50:] / scan.lam_images[0, 50:]
    assert ratio.mean(axis=1) == pytest.approx(1, abs=0.05)
    assert rms(ratio - 1) < 0.08


@pytest.mark.parametrize("dose", [0.5, 2000])
def test_a_wrong_nominal_dose_does_not_bias(dose):
    scan = simulate("him", (16, 512))
    told = run(start("auto", scan, dose=dose), scan)["lam"]
    assert told[0, 1:] == pytest.approx(run("auto", scan)["lam"][0, 1:], rel=0.01)


def test_without_signal_the_beam_coasts_and_its_error_bar_grows():
    scan = simulate("him", (64, 512))
    estimator = start("auto", scan)
    estimator.push(histogram(scan.counts[0]), frame=0, index=0)
    readings = [estimator.reading]
    for index in range(0, 1000, 200):
        estimator.push(histogram(np.zeros((200, 200), "u1")), frame=1, index=index)
        readings.append(estimator.reading)
    lam, lam_sd = np.transpose(readings)
    assert (np.diff(lam_sd) > 0).all()
    assert lam_sd[-1] > 3 * lam_sd[0]
    assert (np.diff(abs(lam - estimator.model.mean)) < 0).all()


def test_there_is_no_reading_before_the_first_electron():
    scan = simulate("him", (2, 8))
    estimator = start("auto", scan, dose=20)
    estimator.push(histogram(0 * scan.counts[0]), frame=0, index=0)
    assert (estimator.reading, estimator.model) == (None, None)


def test_about_one_particle_per_visit():
    scan = simulate("him", (96, 128), frames=16, dose=1.3, n=16)
    images = run("auto", scan)
    assert images["lam"][1:].mean() == pytest.approx(scan.lam[1:].mean(), rel=0.04)
    assert rms(images["total.eta"][-1] - scan.eta) <= 1.03 * scan.oracle_rmse(slice(None))
