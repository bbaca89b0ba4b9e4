import numpy as np
import pytest
from scipy import ndimage

from estimators.image.wiener import BLUR, CERTAIN, SMOOTHING, USED, filtered


@pytest.mark.parametrize("shape", [(16, 9), (45, 70)])
def test_the_filter_and_its_sums_are_those_of_whole_arrays(shape):
    rng, ratio = np.random.default_rng(0), 0.4
    noise, weight = rng.uniform(0.5, 2, (2, shape[1])).astype("f4")
    weight[0] = 0
    structure = 1 + 8 * np.linspace(0, 1, shape[1]) ** 3
    old, new = (rng.exponential(scale * noise * structure, shape) for scale in (ratio, 0.8))
    ky = 2 * np.pi * np.fft.fftfreq(shape[0])
    gain, sums = filtered(old.astype("f4"), new.astype("f4"), noise, ratio, weight, ky)

    level, new_level = (
        ndimage.uniform_filter(power, SMOOTHING, mode=("wrap", "nearest"))
        for power in (old / (ratio * noise), new / noise)
    )
    signal, sine = (level - USED).clip(0), np.sin(ky)[:, None]
    expected = (
        signal / (signal * (1 + ratio) + 1) * np.exp(-0.5 * (BLUR * ky[:, None]) ** 2) * weight
    )
    np.testing.assert_allclose(gain, expected, atol=1e-5)
    is_old, is_new = ((each > CERTAIN) & (weight > 0) for each in (level, new_level))
    assert 0.1 < is_old.mean() < 0.9
    shared = expected * (old - ratio * noise)
    terms = {
        "old": (old - ratio * noise) * is_old,
        "new": (new - noise) * is_new,
        "old_at_new": (old - ratio * noise) * is_new,
        "new_at_old": (new - noise) * is_old,
        "chance": expected * old - shared * is_old,
        "shared": np.array([shared, shared * sine**2, shared * ky[:, None] * sine]),
        "power": np.array([expected**2 * old * sine**k for k in range(5)]),
    }
    for name, values in terms.items():
        np.testing.assert_allclose(getattr(sums, name), values.sum(axis=-2), rtol=1e-4, atol=1e-3)
