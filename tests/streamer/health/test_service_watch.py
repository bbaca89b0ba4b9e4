"""Faults of the stream and the service, on a clock that the test sets."""

from types import SimpleNamespace

import pytest

from streamer.health import Thresholds
from streamer.health.service_watch import ServiceWatch
from streamer.pipeline.ledger import Ledger
from streamer.pipeline.stats import StreamStats
from streamer.wire import Rejected


@pytest.fixture
def stats():
    return StreamStats(backlog_budget=100)


@pytest.fixture
def scan():
    return SimpleNamespace(unavailable={}, received=1000, missed=0, not_estimated=0)


def watching(stats, joined_after=0, **writers):
    watch = ServiceWatch(stats, Thresholds(), writers)
    watch.begin(joined_after)
    return watch


def test_joining_late_is_no_loss_but_a_later_gap_is(stats, scan):
    watch, scan.missed = watching(stats, joined_after=500), 500
    assert watch.faults(scan, 0) == {}
    scan.missed += 24
    assert watch.faults(scan, 0) == {"losing_data": "24 of the last 1,024 visits never arrived."}


@pytest.mark.parametrize(("queue", "filled"), [("backlog_bytes", 60), ("backlog_full", True)])
def test_a_backlog_is_an_overload_once_it_lasts(stats, scan, queue, filled):
    watch = watching(stats)
    setattr(stats, queue, filled)
    found = [list(watch.faults(scan, step / 2)) for step in range(11)]
    assert found == [[]] * 10 + [["overloaded"]]
    setattr(stats, queue, 0)
    assert [list(watch.faults(scan, now)) for now in (5.5, 6.0)] == [["overloaded"], []]


def test_a_backlog_with_loss_is_an_overload_at_once(stats, scan):
    watch, stats.backlog_bytes, scan.missed = watching(stats), 100, 1
    assert list(watch.faults(scan, 0)) == ["overloaded", "losing_data"]


def test_a_sender_that_waits_is_no_overload(stats, scan):
    watch, stats.backlog_bytes, stats.held_back = watching(stats), 100, True
    assert not any(watch.faults(scan, step / 2) for step in range(30))


def test_rejections_are_bad_input_only_while_nothing_good_comes(stats):
    watch = watching(stats)
    stats.rejected["unknown_scan"] += 1
    assert watch.faults(None, 10) == {}
    stats.rejected["bad_field"] += 1
    assert "bad field" in watch.faults(None, 10)["bad_input"]
    stats.blocks, stats.last_block = 1, 11
    stats.rejected["bad_field"] += 1
    assert watch.faults(None, 11.5) == {}
    stats.rejected["bad_field"] += 1
    assert [list(watch.faults(None, now)) for now in (13, 17, 19)] == [["bad_input"]] * 2 + [[]]


def test_samples_that_are_not_used_are_told_for_a_while_with_the_likely_mistake(stats, scan):
    watch, ledger = watching(stats), Ledger(stats)
    ledger.repeated(None, "late", 16)
    ledger.reject(Rejected("unknown_topic", "the first frame is 'count'"))
    stats.last_block = 10
    ((state, reason),) = watch.faults(scan, 10).items()
    assert state == "unused_data"
    assert "send in order" in reason
    assert "The first frame is 'count'." in reason
    stats.blocks += 1
    assert [list(watch.faults(None, now)) for now in (15, 15.1)] == [["unused_data"], []]
    assert {k: v for k, v in watch.figures(16)["unused"].items() if v} == {
        "late": 1,
        "malformed": 1,
    }


def test_bad_input_names_the_mistake_and_is_the_only_state(stats):
    watch = watching(stats)
    Ledger(stats).reject(Rejected("unknown_topic", "the first frame is 'count'"))
    reason = "Messages arrive but are rejected (unknown topic). The first frame is 'count'."
    assert watch.faults(None, 10) == {"bad_input": reason}


def test_two_senders_are_not_also_blamed_for_their_stray_blocks(stats, scan):
    watch, ledger = watching(stats), Ledger(stats)
    ledger.stray(None, Rejected("other_scan", "a lone block"), 16)
    ledger.two_senders(None)
    assert list(watch.faults(scan, 10)) == ["two_senders"]


def test_a_failed_recorder_speaks_for_itself_also_between_scans(stats):
    error = "Recording has stopped: no space left."
    status = SimpleNamespace(state="failed", error=error, failures=1, bytes_written=7)
    watch = watching(stats, recorder=SimpleNamespace(status=status))
    assert watch.faults(None, 0) == {"recorder_failed": error}
    figures = watch.figures(0)
    assert (figures["recorder"], figures["recorder_failures"]) == ("failed", 1)
    assert figures["saver"] == "off"
