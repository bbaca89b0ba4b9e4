import numpy as np
import pytest

from estimators.health.not_counts import PairMoments
from estimators.health.second_opinion import SecondOpinion

N = 100


def verdicts(lam, rows_at_once, dose):
    """On a yield of 1, where very many pairs of electrons show this `dose`."""
    opinion = SecondOpinion(N)
    for first in range(0, len(lam), rows_at_once):
        own = lam[first : first + rows_at_once]
        opinion.add({"lam": own, "lam_sd": 0.1 * own, "eta": np.ones_like(own)})
    moments = PairMoments(1e9, 1e9 * (1 + dose / N), 1e9)
    return [each.reason for each in opinion.verdicts(moments, closely=True, pinned=False)]


@pytest.mark.parametrize("rows_at_once", [1, 3, 10])
def test_the_shortfall_counts_every_row_however_they_are_grouped(rows_at_once):
    lam = np.full((10, 8), 4.0, np.float32)
    lam[4] = 14.0
    as_pairs_weigh = float((lam**2).sum() / lam.sum())
    assert verdicts(lam, rows_at_once, as_pairs_weigh) == []
    assert verdicts(lam, rows_at_once, as_pairs_weigh / 0.8) == [
        "The beam reads 20% below what electron pairs show."
    ]
