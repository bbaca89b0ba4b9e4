"""What time decides. The rest of sequencing is tested over sockets, in test_faults.py."""

from dataclasses import replace

import pytest

from estimators import Options
from streamer import wire
from streamer.common import clock
from streamer.pipeline import Pipeline, sequencer
from tests.support.streams import SMALL, Collector, blocks, draw, feed, raw_block, run_pipeline

ROWS = blocks(SMALL, draw())
TIMED = replace(SMALL, dwell_s=1e-6, flyback_s=5e-6)


@pytest.fixture
def sink():
    return Collector()


@pytest.fixture
def pipeline(sink):
    return Pipeline(["ar-map"], Options(), [sink])


def test_repeats_do_not_keep_a_scan_alive(pipeline, sink):
    for second in range(32):
        assert not sink.ended or second > 30
        feed(pipeline, ROWS[:1], second)
        pipeline.tick(second, idle_timeout=30)
    assert sink.ended[0].status == "timeout"


def test_new_counts_keep_a_scan_alive(pipeline, sink):
    for number, row in enumerate(ROWS):
        feed(pipeline, [row], 20 * number)
        pipeline.tick(20 * number, idle_timeout=30)
    assert not sink.ended


def test_a_sender_that_starts_over_under_its_old_name_is_heard_again(pipeline, sink):
    feed(pipeline, ROWS)
    for number, row in enumerate(ROWS):
        feed(pipeline, [row], number * sequencer.RESTART_S / 2)
    pipeline.close()
    first, second = sink.ended
    assert (first.status, first.repeated) == ("superseded", 32)
    assert (second.received, second.missed) == (96, 32)


def test_a_doubted_block_is_not_held_for_long(pipeline):
    feed(pipeline, [ROWS[0], raw_block(frame=5)])
    pipeline.catch_up()
    assert pipeline.stats.visits == 16
    pipeline.tick(clock.now() + 2 * sequencer.DOUBT_S, idle_timeout=30)
    pipeline.catch_up()
    assert (pipeline.stats.visits, pipeline.stats.missed) == (17, 5 * 128 - 16)


def test_a_repeat_does_not_contradict_a_jump():
    stats = run_pipeline([ROWS[0], raw_block(frame=5), ROWS[0]]).stats
    assert (stats.visits, stats.repeated, sum(stats.rejected.values())) == (17, 16, 0)


def pauses(times, settings=TIMED, rows=(0, 1, 2), **keys):
    counts = draw()[0]
    messages = [
        wire.encode_block(settings, counts[:16], frame=0, index=16 * row, time_s=time, **keys)
        for row, time in zip(rows, times, strict=True)
    ]
    return [(batch.index, batch.pause) for batch in run_pipeline(messages).batches if batch.pause]


@pytest.mark.parametrize("origin", [0.0, -5.0, 1.8e9])
def test_only_time_that_dwell_and_flyback_do_not_explain_is_a_pause(origin):
    assert pauses([origin, origin + 21e-6, origin + 42e-6]) == []
    assert pauses([origin, origin + 21e-6, origin + 1042e-6]) == [(32, 1000)]


def test_gaps_longer_dwells_and_a_clock_set_back_are_no_pause():
    assert pauses([0, 21e-6, 105e-6], rows=(0, 1, 5)) == []
    assert pauses([0, 37e-6, 74e-6], dwell_scale=2.0) == []
    assert pauses([10, 0, 21e-6]) == []


def test_the_clock_may_be_given_now_and_then_but_needs_the_dwell():
    assert pauses([0, None, 142e-6]) == [(32, 100)]
    assert pauses([0, 1, 2], settings=SMALL) == []
