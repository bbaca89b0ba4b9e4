import numpy as np
import pytest

from estimators.compiled.vector_math import exp, log


def test_exp():
    x = np.linspace(-690, 690, 5001)
    assert [exp(value) for value in x] == pytest.approx(np.exp(x), rel=1e-10, abs=0)


def test_log():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 1001)])
    assert [log(value) for value in x] == pytest.approx(np.log(x), rel=0, abs=1e-10)
