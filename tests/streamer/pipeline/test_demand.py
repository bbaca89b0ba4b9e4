"""Rows are made only for a taker, on any number of threads, and are the same all the same."""

import gc
import tracemalloc

import numpy as np
import pytest

from estimators import Options
from estimators.compiled import threads
from estimators.image.count_pooling import CountPooling
from estimators.image.denoiser import Denoiser
from streamer.pipeline import Pipeline
from streamer.sink import KINDS
from tests.estimators.image.moving import texture
from tests.streamer.pipeline.test_shifts import FRAMES, HEIGHT, Shifts, simulated
from tests.support.streams import blocks, feed

SCANS = {"raster": {}, "lag and a jump": {"serpentine": True, "lag": 1.4, "new_field": 2}}


class Taker(Shifts):
    kinds = KINDS

    def takes(self, scan, estimator):
        return self.kinds

    def by_place(self):
        found = [
            ((topic, rows.frame, rows.row + k), [a[k].tobytes() for a in rows.arrays.values()])
            for topic, rows in self.results
            for k in range(rows.rows)
        ]
        assert len(dict(found)) == len(found), "a row came twice"
        return dict(found)


def run(messages, changes=(), align=True):
    """`changes` has the kinds that are taken from a message's number on."""
    sink = Taker()
    pipeline = Pipeline(["auto"], Options(align=align), [sink])
    for number, message in enumerate(messages):
        if number in changes:
            pipeline.catch_up()
            sink.kinds = changes[number]
        feed(pipeline, [message])
        pipeline.flush()
    sink.kinds = dict(changes).get("end", sink.kinds)
    pipeline.close()
    return sink


@pytest.fixture(scope="module", params=SCANS.values(), ids=SCANS)
def scan(request):
    messages = blocks(*simulated(**request.param))
    return messages, run(messages)


@pytest.fixture
def use_cores():
    yield threads.use_cores
    threads.use_cores(None)


@pytest.mark.parametrize("cores", [1, 2, 8])
def test_any_number_of_threads_gives_the_same_bits_and_keeps_the_promises(scan, cores, use_cores):
    messages, whole = scan
    use_cores(cores)
    sink = run(messages)
    assert (sink.by_place(), sink.shifts) == (whole.by_place(), whole.shifts)
    out = dict.fromkeys(KINDS, 0)
    for _, rows in sink.results:
        out[rows.kind] += rows.rows
        assert 0 <= out["rows"] - out["denoised"] <= 16
        assert 0 <= out["rows"] - out["total"] <= 2 * HEIGHT
        assert out["total_denoised"] <= out["total"]


def test_nothing_is_fitted_or_denoised_for_nobody_but_the_shifts_still_come(scan, monkeypatch):
    messages, whole = scan
    monkeypatch.delattr(CountPooling, "fit")
    monkeypatch.delattr(Denoiser, "add")
    sink = run(messages, {0: ()})
    assert {topic for topic, _ in sink.results} == {"rows.auto"}
    assert sink.shifts == whole.shifts
    assert sink.ended[0].caveats == whole.ended[0].caveats


@pytest.mark.parametrize("seed", range(6))
def test_a_taker_that_comes_and_goes_gets_the_rows_it_would_have_got_anyway(scan, seed):
    messages, whole = scan
    rng, kinds = np.random.default_rng(seed), sorted(KINDS)
    moments = [0, *rng.choice(len(messages), 2 + 3 * seed).tolist()]
    changes = {at: [kind for kind in kinds if rng.random() < 0.5] for at in moments}
    late, expected = run(messages, changes | {"end": KINDS}).by_place(), whole.by_place()
    assert late.items() <= expected.items()
    assert {place for place in expected if place[1] == FRAMES - 1} <= late.keys()


@pytest.mark.parametrize("align", [True, False])
def test_a_total_first_taken_after_a_short_last_frame_covers_every_row(align):
    messages = blocks(*simulated())[: -HEIGHT // 2]
    # The change before the last message lets the stages pool the short frame while nobody looks.
    changes = {0: (), len(messages) - 1: (), "end": KINDS}
    late, whole = run(messages, changes, align), run(messages, align=align)
    for topic in ("total.auto", "total_denoised.auto"):
        places = [(frame, row) for own, frame, row in late.by_place() if own == topic]
        assert {row for _, row in places} == {*range(HEIGHT)}
        assert places == sorted(places)
    totals = [
        {row: value for (topic, _, row), value in sink.by_place().items() if topic == "total.auto"}
        for sink in (late, whole)
    ]
    assert totals[0] == totals[1]


def test_a_denoised_total_first_taken_at_the_end_covers_rows_that_the_last_frame_missed():
    messages = blocks(*simulated())
    del messages[-HEIGHT // 2 : -HEIGHT // 4]
    late = run(messages, {0: (), "end": KINDS}).by_place()
    places = [(frame, row) for topic, frame, row in late if topic == "total_denoised.auto"]
    assert {row for _, row in places} == {*range(HEIGHT)}
    assert places == sorted(places)


def test_a_scan_that_has_ended_keeps_nothing_that_grows_with_the_frame():
    class Keeper(Shifts):
        rows = block_processed = beam = lambda *_: None

    def kept(height):
        messages, sink = blocks(*simulated(texture(height, 256), 2), 4096), Keeper()
        pipeline = Pipeline(["auto"], Options(), [sink])
        tracemalloc.start()
        feed(pipeline, messages)
        pipeline.end_scan("complete", "")
        gc.collect()
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size

    kept(128)
    assert kept(512) - kept(128) < 4 * 256 * (512 - 128)
