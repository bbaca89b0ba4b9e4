import numpy as np
import pytest

from estimators import estimate
from instrument_sim import simulate
from tests.estimators.references import best_eta


@pytest.mark.parametrize(("beam", "dose"), [("him", 20), ("sem", 200)])
def test_maximises_the_likelihood_at_the_nominal_dose(beam, dose):
    counts = simulate(beam, size=(2, 3), seed=1).counts
    expected = [[best_eta(pixel, dose) for pixel in row] for row in counts]
    np.testing.assert_allclose(estimate(counts, "dt-nominal", dose=dose).eta, expected, rtol=1e-4)


def test_the_oracle_takes_each_pixels_own_dose_in_every_frame():
    counts, _, lam = simulate("sem", size=2, frames=2, correlation=0.0, seed=1)
    found = estimate(counts, "dt-nominal", lam=lam.tolist()).eta
    for pixel in np.ndindex(lam.shape):
        assert found[pixel] == pytest.approx(best_eta(counts[pixel], lam[pixel]), rel=1e-4)


@pytest.mark.parametrize(
    ("lam", "message"),
    [(np.ones((3, 2)), r"\(2, 3\), not \(3, 2\)"), (-1, "not -1"), (np.nan, "not nan")],
)
def test_refuses_a_bad_beam(lam, message):
    with pytest.raises(ValueError, match=message):
        estimate(np.ones((2, 3, 4), int), "dt-nominal", lam=lam)
