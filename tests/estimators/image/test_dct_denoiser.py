import numpy as np
import pytest
from scipy import fft

from estimators import Geometry, Rows
from estimators.image.dct_denoiser import Denoiser
from tests.estimators.scans import specimen
from tests.support.scoring import rms


def denoise(eta, sd):
    """Feed a frame row by row; return the image, and how many rows were out after each."""
    height, width = eta.shape
    denoiser, rows, progress = Denoiser(Geometry(width, height, 2)), [], []
    for row in range(height):
        arrays = {"eta": eta[row : row + 1], "eta_sd": np.full((1, width), sd)}
        denoiser.add(Rows("rows", 0, row, {k: v.astype("f4") for k, v in arrays.items()}))
        for done in denoiser.run():
            assert done.row == len(rows)
            rows.extend(done.arrays["eta"])
        progress.append(len(rows))
    return np.array(rows), progress


def by_patches(eta, sd):
    """Shrink the transform of each patch in turn, and average the overlapping results."""
    padded = np.pad(eta, ((0, 7), (7, 7)), "symmetric")
    estimate, weight = np.zeros((2, *padded.shape))
    for top in range(0, len(eta), 2):
        for left in range(eta.shape[1] + 7):
            patch = slice(top, top + 8), slice(left, left + 8)
            coefficients = fft.dctn(padded[patch], norm="ortho")
            power = (coefficients**2 / (6 * sd**2)) ** 3
            gain = power / (power + 1)
            gain[0, 0] = 1
            share = (gain**2).sum() ** -2
            estimate[patch] += share * fft.idctn(gain * coefficients, norm="ortho")
            weight[patch] += share
    inner = slice(len(eta)), slice(7, -7)
    return estimate[inner] / weight[inner]


def noisy(height, width, sd):
    truth = 2 + 6 * specimen(height, width)
    return truth, truth + np.random.default_rng(0).normal(0, sd, truth.shape)


def test_it_equals_shrinking_patch_by_patch():
    _, eta = noisy(21, 37, 0.4)
    assert denoise(eta, 0.4)[0] == pytest.approx(by_patches(eta, 0.4), abs=1e-4)


def test_it_stays_within_eight_rows_and_ends_with_the_frame():
    _, progress = denoise(noisy(30, 9, 0.4)[1], 0.4)
    assert (np.arange(1, 31) - progress).max() <= 8
    assert progress[-1] == 30


@pytest.mark.parametrize("shape", [(1, 1), (1, 20), (20, 1), (3, 5)])
def test_a_flat_frame_of_any_size_stays_flat(shape):
    assert denoise(np.full(shape, 3.0), 0.3)[0] == pytest.approx(np.full(shape, 3.0), abs=1e-4)


def test_there_are_no_seams():
    eta = 4 + np.random.default_rng(1).normal(0, 0.5, (264, 512))
    image = denoise(eta, 0.5)[0][8:-8]
    by_phase = [rms(np.diff(image, axis=0)[phase::8]) for phase in range(8)]
    assert max(by_phase) < 1.1 * min(by_phase)


def test_its_strength_follows_the_noise():
    for sd in (0.01, 0.1, 0.5):
        truth, eta = noisy(64, 64, sd)
        assert rms(denoise(eta, sd)[0] - truth) < 0.7 * sd
