"""Full-size scans: healthy ones raise nothing, and each fault raises its state for a while.

benchmarks/health.py does the same over more seeds and specimens.
"""

from functools import cache

import pytest

from benchmarks.health import PRESETS, SIDE, STATE_OF, Watched, batches, watch
from instrument_sim import Fault, Simulator


@cache
def healthy_frames(beam):
    simulator = Simulator(beam, size=SIDE, seed=1)
    return [list(batches(simulator, 1)) for _ in range(2)]


@pytest.mark.parametrize("beam", PRESETS)
def test_twenty_healthy_frames_raise_nothing(beam):
    for watched in watch(20, beam=beam):
        assert watched.scan.received == 20 * SIDE**2
        assert watched.alarms() == {}
        assert [state for _, state in watched.states] == ["ok"]


@pytest.mark.parametrize("fault", STATE_OF)
@pytest.mark.parametrize("beam", PRESETS)
def test_a_fault_is_named_within_a_frame_and_clears_within_the_next(beam, fault):
    before, after = healthy_frames(beam)
    simulator = Simulator(beam, size=SIDE, seed=2, faults=[Fault(fault)])
    during = list(batches(simulator, 1))
    for dose in (simulator.settings.dose, None):
        watched = Watched(simulator.settings.n, dose)
        for batch in before + during:
            watched.take(batch)
        assert 1 < watched.reached(STATE_OF[fault]) <= 2
        assert watched.states[-1][1] == STATE_OF[fault]
        for batch in after:
            watched.take(batch)
        assert watched.cleared() <= 3
        assert watched.monitor.report()["raised"][STATE_OF[fault]] == 1
