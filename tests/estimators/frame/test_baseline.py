import numpy as np
import pytest

from estimators import estimate
from instrument_sim import simulate


def test_is_the_total_over_the_dose():
    counts = simulate("him", size=(5, 7), seed=1).counts
    result = estimate(counts, "baseline", dose=20)
    np.testing.assert_allclose(result.eta, counts.sum(axis=-1) / 20, rtol=1e-6)
    assert result.lam is None


@pytest.mark.filterwarnings("ignore::estimators.VerdictWarning")
def test_a_glitch_takes_its_share_of_the_dose_with_it():
    counts = np.array([[[2, 2, 2, 65_535]]])
    assert estimate(counts, "baseline", dose=4).eta.item() == 2
