"""The kernels that fit pulses and baseline, against plain references."""

import numpy as np
from numpy.testing import assert_allclose

from estimators.pulses.calibration import level
from estimators.pulses.calibration.shape import Shape
from estimators.pulses.calibration.train import PULSE, Template, Train
from instrument_sim.analogue.shapes import built_in_pulse

TIMES = np.linspace(-10, 60, 1401)
SHAPE = Shape.through(TIMES, built_in_pulse(TIMES, 8.0))
TRUE = Train(np.array([20.3, 26.8, 31.1, 90.5]), np.array([1.0, 2.5, 0.7, 4.0]))
PULSES = SHAPE.at(np.arange(200) - TRUE.time[:, None])
SIGNAL = (TRUE.height @ PULSES).astype(np.float32)


def test_subtracting_and_projecting_follow_the_shape():
    template = Template(SHAPE)
    assert_allclose(template.subtract(TRUE, SIGNAL), 0, atol=0.01)
    assert_allclose(template.project(TRUE, SIGNAL, PULSE), PULSES @ SIGNAL, rtol=3e-3)


def test_overlapping_pulses_are_fitted_from_a_poor_guess_and_past_a_spoilt_sample():
    template, signal, weight = Template(SHAPE), SIGNAL.copy(), np.ones(200, np.float32)
    signal[97], weight[97] = 50, 0
    train = Train(TRUE.time + np.array([0.8, -0.6, 0.7, -1]), np.full(4, 1.5))
    for _ in range(12):
        train = template.improve(train, signal, weight, 0.01)
    assert_allclose(train.time, TRUE.time, atol=0.05)
    assert_allclose(train.height, TRUE.height, atol=0.02)


def test_blocks_hold_weighted_means():
    values, weight = np.random.default_rng(0).random((2, 3, 64), np.float32)
    blocks, split = level.Blocks.of(values, weight, 16), weight.reshape(3, 4, 16)
    assert_allclose(blocks.weight, split.sum(axis=2), rtol=1e-5)
    assert_allclose(blocks.mean, np.average(values.reshape(3, 4, 16), 2, split), rtol=1e-5)
    times = np.broadcast_to((np.arange(16) - 7.5) / 16, split.shape)
    assert_allclose(blocks.time, np.average(times, 2, split), atol=1e-5)


def test_a_sloping_baseline_is_drawn_across_a_gap():
    line = np.linspace(-1, 1, 640, dtype=np.float32)[None]
    weight = np.ones_like(line)
    weight[0, 300:340] = 0
    drawn = level.drawn(level.Blocks.of(line + 9 * (1 - weight), weight, 32).smooth(), 32)
    # Towards the ends of a row the line is held level on purpose.
    assert_allclose(drawn[:, 96:-96], line[:, 96:-96], atol=0.01)
