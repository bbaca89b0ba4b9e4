"""At a low dose, bright squares on a dark ground must not pass for a beam that jumps."""

import numpy as np
import pytest

import estimators
from instrument_sim import simulate
from tests.support.waveforms import caveats_allowed


def estimated(**options):
    scan = simulate(size=192, n=40, seed=3, **options)
    with caveats_allowed():
        return scan, estimators.estimate(scan.counts)


def board(width):
    rows, columns = np.indices((192, 192))
    return ((rows // 16 + columns // width) % 2).astype(float)


def test_the_beam_is_not_lost_in_the_dark_squares():
    scan, result = estimated(specimen=board(48), dose=4, eta_range=(0.3, 5), current="steady")
    assert result.lam[scan.eta < 1].mean() == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(("width", "dose"), [(4, 1.3), (12, 1.3), (12, 4), (32, 1.3)])
def test_a_bias_that_is_left_is_told(width, dose):
    scan, result = estimated(specimen=board(width), dose=dose, eta_range=(0.3, 5))
    assert result.lam.mean() < 0.92 * scan.lam.mean()
    assert result.verdicts


@pytest.mark.parametrize("beam", ["him", "neon"])
@pytest.mark.parametrize("dose", [0.6, 1.3, 4])
def test_a_faint_beam_on_an_ordinary_specimen_is_sound(beam, dose):
    assert estimated(beam=beam, dose=dose)[1].verdicts == ()
