import random
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from estimators import Options
from streamer import wire
from streamer.pipeline import Pipeline
from streamer.pipeline.pieces import PIECE_VISITS
from streamer.pipeline.scan import Scan
from tests.support.hostile import hostile_stream, survive
from tests.support.streams import SMALL, Collector, blocks, draw, feed, raw_block, run_pipeline

HUGE = {"width": 16_384, "height": 16_384}


def test_sinks_hear_of_frames_in_order_even_when_one_loses_its_end():
    messages = blocks(SMALL, draw(frames=2), 24)
    del messages[4:6]
    events = list(dict.fromkeys(run_pipeline(messages, ["auto"]).events))
    assert (events[0], events[-1]) == (("started", "test"), ("ended", "test"))
    assert [frame for _, frame in events[1:-1]] == [0] * 5 + [1] * 5
    assert (events[5], events[10]) == (("finished", 0), ("finished", 1))


def test_a_large_block_is_worked_through_in_pieces():
    settings = replace(SMALL, width=200, height=100)
    counts = draw(settings)
    whole = run_pipeline(blocks(settings, counts, settings.visits))
    sizes = [batch.histograms.visits for batch in whole.batches]
    assert max(sizes) <= PIECE_VISITS < sum(sizes) == settings.visits
    np.testing.assert_array_equal(whole.values(), run_pipeline(blocks(settings, counts)).values())


def test_denoising_that_was_shed_is_made_up_for_unchanged():
    settings = replace(SMALL, height=32)
    messages = blocks(settings, draw(settings))
    sink = Collector()
    pipeline = Pipeline(["auto"], Options(), [sink])
    pipeline.stats.shedding = True
    feed(pipeline, messages)
    assert {topic for topic, _ in sink.results} == {"rows.auto", "total.auto"}
    pipeline.catch_up()
    expected = run_pipeline(messages, ["auto"]).values("denoised.auto")
    np.testing.assert_array_equal(sink.values("denoised.auto"), expected)


def test_every_sink_is_closed_even_if_one_fails():
    closed = []

    class Failing(Collector):
        def close(self):
            closed.append(self)
            raise OSError("no")

    with pytest.raises(OSError, match="no"):
        Pipeline(["ar-map"], Options(), [Failing(), Failing()]).close()
    assert len(closed) == 2


@pytest.mark.parametrize(
    "messages",
    [
        [raw_block(**HUGE)],
        [raw_block(**HUGE), raw_block(**HUGE, index=2**28 - 1)],
        [raw_block(**HUGE, line_repeats=64), raw_block(**HUGE, line_repeats=64, index=2**20 - 1)],
        [raw_block(), raw_block(frame=10**9), raw_block(frame=10**9, index=1)],
        [raw_block(**HUGE, scan=str(number)) for number in range(10)],
        [raw_block(b"\xff" * 2**17, n=65_536, dtype="u2")],
        [raw_block(dwell_s=5e-324, flyback_s=1e308, time_s=1e308 * k, index=k) for k in (0, 1)],
    ],
    ids=["huge frame", "its corners", "repeats", "jump", "names", "65535s", "endless pause"],
)
def test_a_small_message_allocates_little(messages):
    survive([raw_block(), raw_block(bytes(40), dtype="u2", index=2)])  # loads the kernels
    tracemalloc.start()
    try:
        assert survive(messages).visits == len(messages)
        assert tracemalloc.get_traced_memory()[1] < 40 * 2**20
    finally:
        tracemalloc.stop()


def test_an_ended_scan_gives_its_memory_back():
    settings = replace(SMALL, width=256, height=256, n=2, dose=1.0)
    messages = blocks(settings, draw(settings))[:1]
    run_pipeline(messages, ["auto"])  # loads the kernels
    tracemalloc.start()
    try:
        ended = run_pipeline(messages, ["auto"]).ended
        kept, most = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(ended) == 1
    assert most - kept >= 72 * 2**15  # the tile of pools that the row is in


def test_more_missed_visits_than_msgpack_can_count():
    jump = [raw_block(**HUGE, frame=2**53, index=index) for index in (0, 1)]
    messages = [raw_block(**HUGE), *jump, wire.encode_end("test")]
    assert survive(messages).missed == 2**63 - 1


@pytest.mark.parametrize("dose", [5e-324, 1e308])
def test_an_absurd_dose_does_not_spoil_auto(dose):
    settings = replace(SMALL, width=64, height=16)
    assert survive(blocks(replace(settings, dose=dose), draw(settings))).visits == 1024


@pytest.mark.parametrize(
    ("keys", "count"),
    [({"dwell_s": 5e-324, "dwell_scale": 0.001}, 20), ({"dose": 1e308, "dwell_scale": 1000}, 1)],
)
def test_absurd_settings_put_no_infinity_on_the_beam_topic(keys, count):
    counts = np.arange(count, count + 20, dtype="<u2") * (np.arange(20) < max(count, 2))
    assert survive([raw_block(counts.astype("<u2").tobytes(), dtype="u2", **keys)]).visits == 1


@pytest.mark.parametrize("seed", range(4))
def test_hostile_streams_give_sound_output(seed):
    rng = random.Random(seed)
    assert sum(survive(hostile_stream(rng.randbytes(60))).visits for _ in range(15)) > 0


@pytest.mark.parametrize("visits", [1, 100, 5000])
def test_denoised_and_total_rows_stay_within_sixteen_of_the_raw_ones(visits):
    settings = replace(SMALL, width=100, height=70)
    counts = np.random.default_rng(0).poisson(1.0, (1, 7000, settings.n))
    out = {"rows": 0, "denoised": 0, "total": 0, "total_denoised": 0}
    for _, rows in run_pipeline(blocks(settings, counts, visits), ["auto"]).results:
        assert rows.row == out[rows.kind]
        out[rows.kind] += rows.rows
        assert out["rows"] - min(out.values()) <= 16
    assert set(out.values()) == {70}


@pytest.mark.parametrize(
    ("given", "units"),
    [
        ({"dwell_s": 2.0}, ["seconds"]),
        ({"pixel_size_m": 0.5}, ["metres"]),
        ({"dwell_s": 0.01, "pixel_size_m": 2e-5}, []),
    ],
)
def test_figures_in_the_units_of_the_microscopes_screen_are_doubted(given, units):
    caveats = Scan.start(replace(SMALL, **given), [], Options(), 0.0).caveats
    assert len(caveats) == len(units)
    assert all(unit in caveat for unit, caveat in zip(units, caveats, strict=True))
