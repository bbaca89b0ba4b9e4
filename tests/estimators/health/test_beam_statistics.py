from types import SimpleNamespace

import pytest

from estimators.health.beam_statistics import variation


def window(means, variations):
    pairs = zip(means, variations, strict=True)
    return [SimpleNamespace(mean=mean, variance=each**2) for mean, each in pairs]


def test_two_steps_within_segments_are_no_variation():
    segments = window([8, 8, 8, 14, 20, 26, 32, 32], [0.2, 0.2, 0.2, 0.45, 0.2, 0.3, 0.2, 0.2])
    assert variation(segments) == pytest.approx(0.2)


def test_a_beam_that_jumps_between_all_its_segments_varies():
    segments = window([15, 25] * 4, [0.2, 0.2, 0.2, 0.45, 0.2, 0.2, 0.2, 0.2])
    assert variation(segments) > 0.3
    assert variation(segments, stepped=True) > 0.3


def test_a_step_and_some_wander_after_it_are_no_variation():
    segments = window([19, 20, 30, 38, 30, 31], [0.2] * 6)
    assert variation(segments, stepped=True) < 0.22
