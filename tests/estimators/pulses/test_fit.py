"""The yield's equation, and the tracker's batches, against plain references."""

import numpy as np
import pytest

from estimators.beam.autoregressive import RelativeBeam
from estimators.live.auto.tracker import FILTER_RECORD, new_state
from estimators.live.auto.waveform_tracker import DETECTOR_NOTE, track
from estimators.pulses.equations import SCORES, STEP
from estimators.pulses.evidence import Memory, mean_scores
from estimators.pulses.reducer import Reducer
from estimators.pulses.stretches import Stretch
from estimators.pulses.sums import SAMPLES
from estimators.pulses.yield_fit import eta_given_lam
from tests.support.waveforms import RATE_HZ, N, scanned, true_detector

VISITS, DOSE = 1003, 20.0


@pytest.fixture(scope="module")
def reduced():
    samples = scanned(DOSE, (17, 59)).samples.ravel()
    reducer = Reducer(N, RATE_HZ, true_detector())
    reducer.want_table = True
    ((_, sums),) = reducer.reduce([Stretch(0, 0, 0.0, 0, visits=VISITS, parts=[samples])])
    return reducer.table, sums


def test_the_yield_is_a_root_of_its_equation(reduced):
    table, sums = reduced
    i = table.axes[0].searchsorted(np.log(DOSE / table.visit_samples))
    lam = np.full(VISITS, table.nodes["rate"][i, 0] * table.visit_samples, float)
    eta, _ = eta_given_lam(table, sums, lam, np.zeros(VISITS))
    steps = sums.statistics @ table.nodes["step"][i].T / sums.statistics[:, [SAMPLES]]
    # The steps point up below the root, and down above it.
    roots = table.axes[1][np.argmax(steps[:, ::-1] > 0, axis=1) * -1 - 1] + STEP / 2
    assert np.quantile(abs(np.log(eta) - roots), 0.99) < STEP


def test_a_visits_yield_does_not_depend_on_its_neighbours(reduced):
    table, sums = reduced
    lam, error = np.linspace(10, 30, VISITS), np.ones(VISITS)
    lam[[7, 40]] = np.nan, 0
    whole = np.array(eta_given_lam(table, sums, lam, error))
    part = eta_given_lam(table, sums.cut(5, 42), lam[5:42], error[5:42])
    np.testing.assert_array_equal(part, whole[:, 5:42])
    assert list(np.flatnonzero(np.isnan(whole).any(axis=0))) == [7, 40]


def tracked(table, rows, step):
    notes, own = np.zeros(len(rows), FILTER_RECORD), np.zeros(len(rows), DETECTOR_NOTE)
    shared = 1.0, RelativeBeam(DOSE, 0.04, 0.999), new_state(DOSE, N), Memory.new()
    for first in range(0, len(rows), step):
        part = slice(first, first + step)
        track(table, rows[part], np.ones(step), *shared, notes[part], own[part])
    return notes, own


@pytest.mark.parametrize("step", [1, 7, 16, 100])
def test_the_tracker_does_not_depend_on_where_a_batch_is_cut(reduced, step):
    table, sums = reduced
    rows = sums.statistics.copy()
    rows[:5, SAMPLES + 1 :] = rows[300:320] = 0
    for found, whole in zip(tracked(table, rows, step), tracked(table, rows, VISITS), strict=True):
        assert found.tobytes() == whole.tobytes()


def test_a_shared_guess_gives_the_evidence_that_each_visits_own_would(reduced):
    table, sums = reduced
    notes, _ = tracked(table, sums.statistics, VISITS)
    memory, own = Memory.new(), np.zeros((VISITS, 3, SCORES))
    for k, lam in enumerate(notes["predicted"]):
        mean_scores(table, sums.statistics[k : k + 1], lam / table.visit_samples, memory, own[k])
    shared = notes["count"] - notes["exposure"] * notes["predicted"]
    difference = (shared - own[:, 0, 0]) / np.sqrt(own[:, 2, 0])
    assert abs(difference.mean()) < 0.01
    assert difference.std() < 0.1
