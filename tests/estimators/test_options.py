import numpy as np
import pytest

from estimators import Options


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("dose", 0),
        ("dose", np.inf),
        ("dose", "20"),
        ("dose", np.ones((2, 2))),
        ("correlation", 1),
        ("variation", -0.1),
        ("tv", np.nan),
        ("tolerance", 0),
        ("max_iterations", 2.5),
        ("max_iterations", np.inf),
        ("fdf_height", -1),
        ("debias", "no"),
        ("debias", np.ones(2)),
        ("states", [20]),
        ("states", [0, 20]),
        ("switch", [0.1, 0.1, 0.1]),
        ("switch", [[0.5, 0.4], [0.5, 0.5]]),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=f"{name}.* must"):
        Options(**{name: value})


def test_numpy_values_become_plain_ones():
    options = Options(dose=np.float32(20), states=np.array([20, 30]), switch=0.01, fdf_width=2.0)
    assert options == Options(dose=20.0, states=(20.0, 30.0), switch=(0.01,), fdf_width=2)
    assert (type(options.dose), type(options.fdf_width)) == (float, int)


def test_none_means_the_default():
    assert Options(**dict.fromkeys(vars(Options()))) == Options()


@pytest.mark.parametrize(
    ("name", "value"),
    [pytest.param("dose", 10**400, id="huge"), ("states", [20, None]), ("states", ["high", "low"])],
)
def test_what_is_no_number_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=f"{name} cannot take"):
        Options(**{name: value})
