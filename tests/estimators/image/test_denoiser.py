from itertools import product

import numpy as np
import pytest

from estimators import Geometry, Rows
from estimators.image import bilateral, patches, shrinkage
from estimators.image.denoiser import Denoiser
from tests.estimators.scans import specimen
from tests.support.scoring import rms


def denoise(eta, sd, step=1, denoiser=None):
    """Feed a frame `step` rows at a time; return the image, and how many rows were out by then."""
    height, width = eta.shape
    denoiser, rows, progress = denoiser or Denoiser(Geometry(width, height, 2)), [], []
    arrays = {"eta": eta, "eta_sd": np.broadcast_to(sd, eta.shape)}
    for row in range(0, height, step):
        part = {name: image[row : row + step].astype("f4") for name, image in arrays.items()}
        denoiser.add(Rows("rows", 0, row, part))
        for done in denoiser.run():
            assert done.row == len(rows)
            rows.extend(done.arrays["eta"])
        progress.append(len(rows))
    return np.array(rows), progress


def by_patches(eta, sd):
    """Shrink the complex transform of each patch in turn, and average the overlapping results."""
    c = shrinkage
    value, variance = (np.pad(image, (9, 14), "symmetric") for image in (eta, sd**2))
    analysis, synthesis = np.outer(*patches.ANALYSIS), np.outer(*patches.SYNTHESIS)
    frequency = (np.arange(12) - 5.5) / 12
    fourier = np.exp(-2j * np.pi * np.outer(frequency, np.arange(12)))
    radius = np.hypot(frequency[:, None], frequency)
    estimate, weight = np.zeros((2, *value.shape))
    result, history = np.zeros(value.shape), {}
    for top in range(0, len(eta) + 6, 3):
        for left in range(0, eta.shape[1] + 12, 3):
            grains = history.setdefault(left, [])
            patch = slice(top, top + 12), slice(left, left + 12)
            mean = np.average(value[patch], weights=analysis)
            noise = (analysis**2 * variance[patch]).sum()
            waves = fourier @ (analysis * (value[patch] - mean)) @ fourier.T
            power = abs(waves) ** 2 / noise
            beside = sum(np.roll(power, step, axis) for step in (1, -1) for axis in (0, 1))
            evidence = (c.OWN * power + c.BESIDE * beside) * (1 + 16 * radius) ** -c.FALL + 1e-3
            grains.insert(0, np.minimum(power, c.GRAIN_CAP)[radius > c.GRAIN_FREQUENCY].mean())
            grain = np.average(grains, weights=c.GRAIN_MEMORY ** np.arange(len(grains)))
            signal = evidence**4 + c.GRAIN_WEIGHT * max(min(grain, grains[0]) - c.GRAIN_ONSET, 0)
            gain = signal / (1 + signal)
            kept = (fourier.conj().T @ (gain * waves) @ fourier.conj()).real / 144
            share = synthesis / noise / np.sqrt(1 + (gain**2).sum())
            estimate[patch] += share * (kept + analysis * mean)
            weight[patch] += share * analysis
        noise = np.average(variance[top : top + 12], axis=0, weights=patches.ANALYSIS[0] ** 2)
        for y, x in product(range(max(top + 3, 9), top + 6), range(9, eta.shape[1] + 9)):
            near = slice(y - 1, y + 2), slice(x - 1, x + 2)
            larger = max(noise[x], variance[y, x])
            change = smoothed(estimate[near] / weight[near], larger) - value[y, x]
            result[y, x] = value[y, x] + np.clip(change, -4 * larger**0.5, 4 * larger**0.5)
    return result[9:-14, 9:-14]


def smoothed(square, variance):
    weights = np.maximum(1 - (square - square[1, 1]) ** 2 / (bilateral.RANGE * variance), 0) ** 2
    weights[::2, ::2] *= bilateral.CORNER
    weights[1, 1] = 0
    weights[1, 1] = bilateral.HALF_WAY**2 / max(weights.sum(), 1e-30)
    return np.average(square, weights=weights)


def noisy(height, width, sd):
    truth = 2 + 6 * specimen(height, width)
    return truth, truth + np.random.default_rng(0).normal(0, sd, truth.shape)


@pytest.mark.parametrize("shape", [(21, 37), (10, 400), (8, 183), (9, 184), (2, 3)])
def test_it_equals_shrinking_patch_by_patch(shape):
    sd = np.random.default_rng(2).uniform(0.2, 0.45, shape)
    _, eta = noisy(*shape, 0.4)
    assert denoise(eta, sd)[0] == pytest.approx(by_patches(eta, sd), abs=1e-4)


def test_neither_the_feeding_nor_an_earlier_frame_changes_a_bit():
    _, eta = noisy(40, 50, 1.0)
    eta[np.random.default_rng(3).random(eta.shape) < 0.02] = 0
    eta[17:22, 10:] = np.nan
    expected, _ = denoise(eta, 1.0)
    used = Denoiser(Geometry(50, 40, 2))
    denoise(eta[::-1] * 1e5, 0.01, denoiser=used)
    for step in (2, 7, 40):
        np.testing.assert_array_equal(denoise(eta, 1.0, step, used)[0], expected)


@pytest.mark.parametrize("gap", [np.s_[:15], np.s_[:, :25], np.s_[9:30, 5:], np.s_[1::2, ::2]])
@pytest.mark.parametrize("absent", [np.nan, np.inf])
def test_missed_pixels_stay_missed_and_do_not_darken_their_neighbours(gap, absent):
    eta = np.full((40, 40), 5.0)
    eta[gap] = absent
    expected = np.where(eta == 5, 5, np.nan)
    np.testing.assert_allclose(denoise(eta, 0.3)[0], expected, atol=2e-3)


@pytest.mark.parametrize("empty", [0, 0.04])
def test_pixels_that_got_no_particle_are_filled_but_a_hole_is_not(empty):
    eta = np.where(np.random.default_rng(4).random((64, 64)) < 0.3, empty, 5.0)
    eta[20:44, 20:44] = empty
    image, _ = denoise(eta, np.where(eta == 5, 2.0, 4.6))
    assert image[:12] == pytest.approx(5, abs=0.2)
    assert image[29:35, 29:35].max() < 0.2


@pytest.mark.parametrize("sd", [0, 1e-30, 1e30, np.inf])
def test_any_error_bar_gives_a_finite_image(sd):
    _, eta = noisy(20, 20, 0.4)
    image, _ = denoise(eta, sd)
    assert image == pytest.approx(eta, abs=1e-3 if sd < 1 else 6)


def test_a_bright_pixel_stays_only_if_its_error_bar_supports_it():
    eta, sd = np.full((24, 48), 5.0), np.ones((24, 48))
    eta[12, [12, 36]], sd[12, [12, 36]] = 30, (1, 15)
    image, _ = denoise(eta, sd)
    assert image[12, 12] > 25
    assert image[12, 36] < 8


def test_grain_is_not_smoothed_away():
    grain, noise = np.random.default_rng(5).normal(size=(2, 96, 96))
    for contrast in (1, 1.5, 2, 4, 8):
        truth = 5 + 0.1 * contrast * grain
        least = 0.1 * contrast / np.hypot(1, contrast)  # Wiener's, given the true spectrum
        assert rms(denoise(truth + 0.1 * noise, 0.1)[0] - truth) < min(1.2 * least, 0.102)


def test_noise_that_grows_with_the_yield_leaves_the_mean_alone():
    truth = 2 + 6 * specimen(128, 128)
    eta = np.random.default_rng(6).poisson(10 * truth) / 10
    assert denoise(eta, np.sqrt(eta / 10))[0].mean() == pytest.approx(eta.mean(), rel=2e-3)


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
    by_phase = [rms(np.diff(image, axis=0)[phase::3]) for phase in range(3)]
    assert max(by_phase) < 1.1 * min(by_phase)


def test_its_strength_follows_the_noise():
    for sd in (0.01, 0.1, 0.5):
        truth, eta = noisy(64, 64, sd)
        assert rms(denoise(eta, sd)[0] - truth) < 0.7 * sd
