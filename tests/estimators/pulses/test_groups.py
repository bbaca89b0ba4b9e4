"""Stretches give the same sums and looks, however many are reduced at once."""

import numpy as np
import pytest

from estimators import Geometry
from estimators.compiled.threads import use_cores
from estimators.pulses.reducer import Reducer
from estimators.pulses.stretches import Gatherer
from estimators.pulses.sums import Sums
from tests.support.waveforms import RATE_HZ, N, scanned, true_detector

WIDTH, ROWS = 100, 44


def reduced(rows, at_once, missing=()):
    reducer, gatherer = Reducer(N, RATE_HZ, true_detector()), Gatherer(Geometry(WIDTH, ROWS, N))
    stretches = [
        gatherer.add(row, 0, k * WIDTH, 0.0, 0, float(k))[0]
        for k, row in enumerate(rows)
        if k not in missing
    ]
    parts = [stretches[k : k + at_once] for k in range(0, len(stretches), at_once)]
    return [each for part in parts for each in reducer.reduce(part)], reducer.watch


@pytest.fixture(scope="module")
def rows():
    return scanned(5, (ROWS, WIDTH)).samples.reshape(ROWS, WIDTH, N)


@pytest.mark.parametrize("at_once", [3, ROWS])
def test_sums_and_looks_do_not_depend_on_the_groups_or_the_samples_type(rows, at_once):
    singly, expected = reduced(rows, 1)
    together, watch = reduced([row.astype("if"[k % 2]) for k, row in enumerate(rows)], at_once)
    assert len(together) < len(singly) / 2
    columns = (Sums.join([sums for _, sums in run]) for run in (together, singly))
    for found, wanted in zip(*columns, strict=True):
        np.testing.assert_array_equal(found, wanted)
    for end in (1024, 2048, 4096):
        assert repr(watch.look_at(end)) == repr(expected.look_at(end)) != "None"


@pytest.mark.parametrize("cores", [1, 4, 7])
@pytest.mark.parametrize("block", [450, 2600])
def test_nor_on_the_cores_or_on_sweeps_staying_together(rows, cores, block, monkeypatch):
    monkeypatch.setattr("estimators.pulses.groups._SHORTEST_SHARED", N)
    samples = np.minimum(rows, np.quantile(rows, 0.999).astype(rows.dtype))
    singly, expected = reduced(samples, 1)
    reducer, found = Reducer(N, RATE_HZ, true_detector()), []
    gatherer = Gatherer(Geometry(WIDTH, ROWS, N), together=True)
    use_cores(cores)
    try:
        for index in (0, *range(WIDTH, WIDTH * ROWS, block)):
            part = samples.reshape(-1, N)[index : index + block if index else WIDTH]
            found += reducer.reduce(gatherer.add(part, 0, index, 0.0, 0, 0.0))
    finally:
        use_cores(None)
    columns = (Sums.join([sums for _, sums in run]) for run in (found, singly))
    for own, wanted in zip(*columns, strict=True):
        np.testing.assert_array_equal(own, wanted)
    for end in (1024, 2048, 4096):
        assert repr(reducer.watch.look_at(end)) == repr(expected.look_at(end))


def test_a_group_ends_at_a_gap_and_arrives_with_its_last_stretch(rows):
    groups, _ = reduced(rows[:7], ROWS, missing=[3])
    found = [(each.index, each.visits, each.arrival) for each, _ in groups]
    assert found == [(0, 300, 2.0), (400, 300, 6.0)]


def test_threads_that_restore_clipped_peaks_at_once_do_not_disturb_each_other(rows, monkeypatch):
    monkeypatch.setattr("estimators.pulses.groups._SHORTEST_SHARED", N)
    clipped = np.clip(rows, *np.quantile(rows, [0.1, 0.9]).astype(rows.dtype))
    samples, found = np.tile(clipped.reshape(-1, N), (8, 1)), []
    for cores in (1, 8):
        gatherer = Gatherer(Geometry(WIDTH, 8 * ROWS, N), together=True)
        reducer = Reducer(N, RATE_HZ, true_detector())
        use_cores(cores)
        try:
            found.append(reducer.reduce(gatherer.add(samples[:WIDTH], 0, 0, 0.0, 0, 0.0)))
            found[-1] += reducer.reduce(gatherer.add(samples[WIDTH:], 0, WIDTH, 0.0, 0, 0.0))
        finally:
            use_cores(None)
    alone, shared = (Sums.join([sums for _, sums in run]) for run in found)
    assert alone.clipped.mean() > 0.01
    np.testing.assert_array_equal(shared.statistics, alone.statistics)


def test_the_image_without_a_table_does_not_depend_on_the_groups(rows, monkeypatch):
    def refuse(*_):
        raise ValueError("no table")

    monkeypatch.setattr("estimators.pulses.reducer.table_of", refuse)
    totals, samples = [], rows[:4].astype(np.float32)
    samples[3, 0, 0] = -true_detector().polarity * 1e5
    for at_once in (1, 4):
        reducer, gatherer = Reducer(N, RATE_HZ, true_detector()), Gatherer(Geometry(WIDTH, 4, N))
        reducer.want_table = True
        stretches = gatherer.add(samples.reshape(-1, N), 0, 0, 0.0, 0, 0.0)
        found = [reducer.reduce(stretches[k : k + at_once]) for k in range(0, 4, at_once)]
        totals.append(np.concatenate([sums.total for part in found for _, sums in part]))
        assert reducer.unresolved == "no table"
    np.testing.assert_array_equal(*totals)
