import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from estimators import Geometry
from estimators.pulses.stretches import Gatherer

GEOMETRY = Geometry(10, 4, 3)
SAMPLES = np.arange(120).reshape(40, 3)


def gathered(edges, missed=range(0), paused=None, together=False):
    gatherer, found = Gatherer(GEOMETRY, together=together), []
    edges = sorted({0, 40, missed.start, missed.stop, *edges})
    for first, stop in itertools.pairwise(edges):
        if first not in missed:
            lost = len(missed) * (first == missed.stop)
            found += gatherer.add(SAMPLES[first:stop], 0, first, float(first == paused), lost, 0.0)
    return found + gatherer.flush()


@given(st.sets(st.integers(0, 40)))
def test_stretches_end_at_sweeps_gaps_and_pauses_however_the_blocks_are_cut(edges):
    found = gathered({*edges, 33}, missed=range(14, 22), paused=33)
    expected = [(0, 10, 0, 0), (10, 4, 0, 0), (22, 8, 8, 0), (30, 3, 0, 0), (33, 7, 0, 1)]
    assert [(own.index, own.visits, own.missed, own.pause) for own in found] == expected
    for own in found:
        np.testing.assert_array_equal(own.samples(), SAMPLES[own.index :][: own.visits].ravel())


@given(st.sets(st.integers(0, 40), max_size=3))
def test_sweeps_that_stay_together_come_apart_as_they_would_have_come(edges):
    def described(stretches):
        return [(own.index, own.visits, own.pause, own.raw().tolist()) for own in stretches]

    together, singly = (gathered({*edges, 10}, paused=10, together=own) for own in (True, False))
    assert described(sweep for own in together for sweep in own.singly()) == described(singly)
    assert [own.sweeps for own in gathered({13}, together=True)] == [1, 1, 2]


def test_a_sweep_of_many_samples_is_worked_on_in_bounded_parts():
    geometry = Geometry(100, 1, 2**16)
    found = Gatherer(geometry).add(np.zeros((100, 2**16), "i1"), 0, 0, 0.0, 0, 0.0)
    assert [own.visits for own in found] == [16] * 6 + [4]
