"""What a block's time stamp says about the time before it."""

from dataclasses import replace

import pytest

from streamer import wire
from tests.support.streams import SMALL, draw, run_pipeline

TIMED = replace(SMALL, dwell_s=1e-6, flyback_s=5e-6)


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


def test_lost_visits_are_as_long_as_those_around_them():
    # At four times the dwell, a row and its flyback take 69 us.
    assert pauses([0, 69e-6, 345e-6], rows=(0, 1, 5), dwell_scale=4.0) == []
    assert pauses([0, 69e-6, 445e-6], rows=(0, 1, 5), dwell_scale=4.0) == [(80, 100)]
