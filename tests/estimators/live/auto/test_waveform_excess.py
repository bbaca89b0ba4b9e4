"""`auto` on the waveforms of an electron beam, where a small error of the gain hides an excess."""

import numpy as np
import pytest

from instrument_sim import Fault, simulate_waveforms
from tests.estimators.scans import specimen
from tests.support.scoring import rms
from tests.support.waveforms import REFERENCE, estimated, true_detector

DOSE = 200
# A gain that is 2 % too high passes for an excess of about -0.07, and raises the beam by 7 %.
DETECTOR = true_detector(electron_height=1.02 * REFERENCE.electron_height, height_spread=0.61)


def scan(excess, *faults):
    options = {"excess": excess, "faults": faults}
    made = simulate_waveforms("sem", specimen=specimen(160, 128), frames=1, seed=2, **options)
    return (
        made.eta[0],
        made.lam[0],
        made.heights[0],
        estimated(made.samples, DETECTOR, dwell_s=2e-5),
    )


def test_an_excess_is_told_from_an_error_of_the_gain():
    eta, lam, heights, result = scan(0.25)
    found, late = result.info["emission"], np.s_[128:]
    assert abs(found["applied"] - 0.25) < 3 * found["excess_sd"] < 0.12
    assert result.lam[0][late].mean() == pytest.approx(lam[late].mean(), rel=0.05)
    assert rms((result.eta[0] - eta)[late]) < 1.15 * rms((heights / lam - eta)[late])
    assert np.mean(abs(result.lam[0] - lam)[late] < 1.96 * result.extras["lam_sd"][0][late]) > 0.85
    assert np.mean(result.extras["lam_sd"][0][late]) < 0.07 * DOSE
    assert not result.verdicts


def test_poisson_emission_gets_no_note():
    result = scan(0)[-1]
    found = result.info["emission"]
    assert (found["applied"], result.info["warnings"]) == (0, [])
    assert abs(found["excess"]) < 3 * found["excess_sd"] < 0.15


@pytest.mark.parametrize(
    "fault", [Fault("gain-step"), Fault("gain-step", 0.1, size=1.2), Fault("dark-counts")]
)
def test_a_fault_is_named_and_not_corrected_for(fault):
    result = scan(0, fault)[-1]
    assert result.info["emission"]["applied"] == 0
    assert "detector_mismatch" in [verdict.state for verdict in result.verdicts]
