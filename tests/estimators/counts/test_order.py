"""Faults in the order of a pixel's counts are named wherever the counts come in."""

import numpy as np
import pytest

from estimators import Options, VerdictWarning, estimate
from estimators.counts.order import OrderWatch, fault_of_order
from streamer import wire
from streamer.pipeline import Pipeline
from tests.support.faulty_counts import sound
from tests.support.streams import Collector, blocks


def with_dead_time(counts, samples):
    counts, blind_until = counts.copy(), np.zeros(counts.shape[:-1])
    for k in range(counts.shape[-1]):
        counts[..., k] *= k >= blind_until
        blind_until[counts[..., k] > 0] = k + 1 + samples
    return counts


FAULTS = {
    "not reset": lambda counts: counts.cumsum(-1).astype("u2"),
    "read faster": lambda counts: counts.repeat(2, -1),
    "padding": lambda counts: np.pad(counts, [(0, 0), (0, 0), (0, 14)]),
    "two bytes": lambda counts: counts.view("u1"),
    "pixel clock": lambda counts: counts + (np.arange(50) == 0) * np.uint16(6),
    "dead time": lambda counts: with_dead_time(counts, 1),
}


@pytest.mark.parametrize("method", ["auto", "baseline"])
@pytest.mark.parametrize("cause", FAULTS)
def test_python_warns(cause, method):
    with pytest.warns(VerdictWarning) as caught:
        result = estimate(FAULTS[cause](sound(24)), method, dose=10)
    first = result.verdicts[0]
    assert (first.state, cause in first.text, result.info["warnings"][0]) == (
        "input",
        True,
        first.text,
    )
    assert (first.text, __file__) in [(str(each.message), each.filename) for each in caught]


@pytest.mark.parametrize("side", [16, 40])
@pytest.mark.parametrize("cause", FAULTS)
def test_a_stream_is_told(cause, side):
    counts = FAULTS[cause](sound(side))
    settings = wire.ScanSettings("test", side, side, counts.shape[-1])
    found, reader = Collector(), wire.Reader()
    pipeline = Pipeline([], Options(), [found])
    for frames in blocks(settings, counts.reshape(1, side * side, -1)):
        pipeline.feed(reader.read(frames), 0.0)
    pipeline.close()
    (caveat,) = found.ended[0].caveats
    assert cause in caveat


def test_neither_a_dark_start_nor_the_cuts_matter():
    counts = with_dead_time(sound(48), 2).reshape(-1, 50)
    counts[:700] = 0
    faults = set()
    for step in (1, 333, len(counts)):
        watch = OrderWatch(50)
        assert sum(watch.add(counts[k : k + step]) for k in range(0, len(counts), step)) == 1
        faults.add(watch.fault)
    assert len(faults) == 1


@pytest.mark.parametrize("samples", [1, 3, 10])
def test_the_loss_to_a_dead_time_is_true(samples):
    counts = sound(dose=20, n=200)
    seen = with_dead_time(counts, samples)
    stated = float(fault_of_order(seen.reshape(-1, 200)).split("about ")[1].split("%")[0]) / 100
    assert stated == pytest.approx(1 - np.count_nonzero(seen) / np.count_nonzero(counts), rel=0.15)


@pytest.mark.parametrize("n", [2, 3, 5, 20, 500])
@pytest.mark.parametrize("rate", [0.02, 0.3, 3])
@pytest.mark.parametrize("yields", [(0.1, 1), (2, 8)])
def test_sound_counts_have_no_fault(n, rate, yields):
    for seed in range(4):
        counts = sound(yields=yields, dose=rate * n, n=n, seed=seed)
        assert fault_of_order(counts.reshape(-1, n)) is None
