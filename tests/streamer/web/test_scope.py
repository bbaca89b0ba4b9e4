import json

import numpy as np

from estimators.pulses.excerpt import Excerpt, raw_excerpt
from streamer.web.scope import Scope


def excerpt(heights):
    return Excerpt(np.zeros(200), 1e8, np.array([7]), np.array([2.5]), np.array(heights))


def test_heights_are_those_of_the_latest_excerpts_each_counted_once():
    scope, latest = Scope(), excerpt([1.0, 1.0, 10.1])
    assert scope.describe() is None
    for each in [excerpt([40.0]), *(excerpt([]) for _ in range(5)), latest, latest, None]:
        scope.add(each)
    shown = scope.describe()
    assert (shown["seconds"], shown["pulses"]) == (2e-6, [[7, 2.5]])
    counts, reach = shown["heights"]["counts"], shown["heights"]["reach"]
    assert {k * reach / len(counts): n for k, n in enumerate(counts) if n} == {1.0: 2, 10.0: 1}


def test_samples_that_are_no_numbers_leave_gaps_in_the_trace():
    scope = Scope()
    scope.add(raw_excerpt(np.array([1.0, np.nan, np.inf, -3.0]), 1e6))
    shown = json.loads(json.dumps(scope.describe(), allow_nan=False))
    assert shown["trace"] == [1, None, None, -3]
    assert (shown["in_electrons"], shown["heights"]) == (False, None)
