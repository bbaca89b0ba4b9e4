import numpy as np
import pytest

from estimators import estimate
from instrument_sim import simulate


@pytest.mark.parametrize("shape", [(16, 16), (15, 9), (12, 1)])
@pytest.mark.parametrize(("w", "h"), [(0, 0), (1, 5), (3, 1), (99, 2)])
def test_nulls_the_papers_coefficients(shape, w, h):
    counts = simulate("him", size=shape, seed=2).counts
    spectrum = np.fft.fft2(counts.sum(axis=-1) / 20)
    u, q = (np.abs(np.fft.fftfreq(size, 1 / size)).round() for size in shape)
    spectrum[(u[:, None] > h) & (q <= w)] = 0
    found = estimate(counts, "fdf", dose=20, fdf_width=w, fdf_height=h).eta
    np.testing.assert_allclose(found, np.fft.ifft2(spectrum).real, atol=1e-5)


@pytest.mark.parametrize(("beam", "dose", "height"), [("him", 20, 5), ("sem", 200, 1)])
def test_defaults_are_the_papers(beam, dose, height):
    info = estimate(simulate(beam, size=16, seed=1).counts, "fdf", dose=dose).info
    assert info == {"fdf_width": 1, "fdf_height": height}
