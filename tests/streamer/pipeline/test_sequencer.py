"""Each rule in docs/reference/reliability.md, on counts and on waveforms."""

from dataclasses import replace

import numpy as np
import pytest

from streamer import wire
from streamer.pipeline import held, history
from tests.support.sequencing import IDLE_S, Sequenced, visits_of
from tests.support.streams import SMALL, WAVE, blocks, draw

END = wire.encode_end("test")


@pytest.fixture(params=[SMALL, WAVE], ids=["counts", "waveform"])
def run(request):
    """Makes the blocks of a run. Each seed is another specimen, and `clock` stamps the rows."""

    def make(seed, frames=1, visits=None, first_frame=0, clock=None, **changes):
        settings = replace(request.param, **{"dwell_s": 1e-3} | changes)
        counts = draw(settings, frames, seed)
        if clock is None:
            return blocks(settings, counts, visits, first_frame)
        return [
            wire.encode_block(settings, row, frame=0, index=16 * k, time_s=clock + 0.016 * k)
            for k, row in enumerate(counts.reshape(8, 16, -1))
        ]

    return make


def slowly(messages, seconds):
    return [each for message in messages for each in (message, seconds)]


def assert_apart(found, *runs):
    assert found.visits == [visits_of(each) for each in runs]


@pytest.mark.parametrize("silence", [0, 7])
@pytest.mark.parametrize(("sent", "lost"), [(1, 0), (2, 0), (4, 0), (8, 0), (5, 2), (8, 6)])
def test_a_rerun_under_the_same_name_is_a_new_scan(run, sent, lost, silence):
    old, new = run(1)[:sent], run(2)[lost:]
    found = Sequenced([*old, silence, *new, END])
    assert_apart(found, old, new)
    assert [scan.status for scan in found.scans] == ["superseded", "complete"]
    assert (found.scans[1].missed, found.mistakes) == (16 * lost, {})


@pytest.mark.parametrize(("before", "after"), [(128, 4), (4, 128), (24, 16), (16, 40)])
def test_a_rerun_may_be_cut_into_other_blocks(run, before, after):
    old, new = run(1, visits=before)[:2], run(2, visits=after)
    assert_apart(Sequenced([*old, *new, END]), old, new)


def test_a_rerun_keeps_first_rows_that_are_as_blank_as_the_old_ones():
    counts = draw(frames=2)
    counts[:, :48] = 0
    old, new = blocks(SMALL, counts[:1]), blocks(SMALL, counts[1:])
    assert_apart(Sequenced([*old, *new, END]), old, new)


@pytest.mark.parametrize(("lost", "clock"), [(2, 50.0), (2, 150.0), (5, 50.0)])
def test_time_stamps_show_a_rerun_whose_numbers_fit_the_old_scan(run, lost, clock):
    old, new = run(1, clock=100.0)[:3], run(2, clock=clock)[lost:]
    assert_apart(Sequenced([*old, *new, END]), old, new)


def test_blocks_that_overtook_each_other_must_also_agree_in_time(run):
    rows, stray = run(1, clock=0.0), run(2, clock=9.0)[2]
    found = Sequenced([rows[0], rows[4], stray, END])
    assert Sequenced(found.outcomes[0].recording).visits == found.visits
    assert found.mistakes == {"stray": 1}


def test_a_clock_that_is_set_back_does_not_end_a_scan(run):
    rows = [*run(1, clock=100.0)[:3], *run(1, clock=50.0)[3:5], *run(1, clock=0.0)[6:]]
    assert_apart(Sequenced([*rows, END]), rows)


@pytest.mark.parametrize("visits", [16, 128])
def test_after_an_end_even_the_same_samples_are_a_new_scan(run, visits):
    rows = run(1, visits=visits)
    assert_apart(Sequenced([*rows, END] * 3), rows, rows, rows)


@pytest.mark.parametrize("ends", [1, 2])
def test_a_lone_duplicate_after_the_end_begins_nothing(run, ends):
    rows = run(1)
    found = Sequenced([*rows, END, rows[7], *[END] * (ends - 1), IDLE_S])
    assert_apart(found, rows)
    assert found.mistakes == {"duplicate": 1}


def test_blocks_sent_again_are_no_rerun_even_with_new_time_stamps(run):
    rows = run(1, clock=0.0)
    found = Sequenced([*rows[:5], *rows[:5], *run(1, clock=9.0), END])
    assert_apart(found, rows)
    assert (found.scans[0].repeated, found.mistakes) == (160, {"duplicate": 10})


def test_a_long_scan_is_remembered_in_bounded_memory(run, monkeypatch):
    monkeypatch.setattr(history, "_MOST_CHECKSUMS", 16)
    monkeypatch.setattr(history, "_RECENT_BLOCKS", 2)
    old, new = run(1, frames=12), run(2, visits=4)
    found = Sequenced([*old, *old], close=False)
    assert len(found.sequencer._history._checksums) <= 16
    found.send([*new, END])
    assert_apart(found, old, new)
    assert found.mistakes == {"duplicate": len(old)}


def test_large_blocks_that_differ_in_one_sample_are_told_apart(monkeypatch):
    monkeypatch.setattr(history, "_RECENT_BLOCKS", 1)
    settings = replace(SMALL, n=1001)
    counts = draw(settings)
    rows, changed = blocks(settings, counts), counts.copy()
    changed[0, 20, 500] += 1
    found = Sequenced([*rows, rows[1], blocks(settings, changed)[1], END])
    assert found.mistakes == {"duplicate": 1, "conflict": 1}


def test_samples_that_are_no_numbers_can_be_duplicates():
    samples = draw(WAVE).astype("f4")
    samples[:, ::3, 0] = np.nan
    rows = blocks(WAVE, samples)
    assert Sequenced([*rows, *blocks(WAVE, samples, 8)[:4], END]).mistakes == {"duplicate": 4}


@pytest.mark.parametrize("seconds", [0, 0.5, 20])
@pytest.mark.parametrize("visits", [16, 1024])
def test_a_change_of_settings_is_followed_at_any_pace(run, seconds, visits):
    old, new = run(1), run(2, visits=visits, first_frame=1, width=8)
    found = Sequenced(slowly([*old, *new, END], seconds))
    assert_apart(found, old, new)
    assert (found.scans[0].reason, found.mistakes) == ("`width` changed from 16 to 8", {})


@pytest.mark.parametrize("seconds", [0, 10])
@pytest.mark.parametrize("place", [3, 8])
@pytest.mark.parametrize(
    ("odd", "row", "cause"),
    [
        ({}, 0, "conflict"),
        ({}, 2, "conflict"),
        ({"first_frame": 1000}, 0, "stray"),
        ({"n": 30}, 0, "stray"),
        ({"scan": "other"}, 3, "stray"),
    ],
)
def test_one_odd_block_costs_nothing_and_is_told(run, odd, row, cause, place, seconds):
    rows = run(1)
    found = Sequenced(slowly([*rows[:place], run(2, **odd)[row], *rows[place:], END], seconds))
    assert_apart(found, rows)
    (scan,) = found.scans
    assert (scan.status, scan.missed, found.mistakes) == ("complete", 0, {cause: 1})
    assert [caveat.split(":")[0] for caveat in scan.caveats] == ["16 visits were not used"]


@pytest.mark.parametrize("row", [4, 6])
def test_a_block_that_claims_a_later_row_does_not_take_its_place(run, row):
    rows = run(1)
    assert_apart(Sequenced([*rows[:3], run(2)[row], *rows[3:], END]), rows)


def test_two_blocks_that_change_places_are_both_used(run):
    rows = run(1)
    found = Sequenced([rows[k] for k in (0, 2, 1, 3, 4, 5, 7, 6)] + [END])
    assert_apart(found, rows)
    assert found.mistakes == {}


def test_late_blocks_are_dropped_and_begin_no_scan(run):
    rows = run(1)
    found = Sequenced([rows[k] for k in (0, 3, 4, 1, 2, 5, 6, 7)] + [END])
    assert_apart(found, [rows[0], *rows[3:]])
    assert (found.scans[0].missed, found.mistakes) == (32, {"late": 2})


def test_a_false_jump_that_was_believed_does_not_leave_the_service_deaf(run):
    rows, jump = run(1, frames=4), run(2, first_frame=10**9)[:2]
    assert_apart(Sequenced([*rows[:2], *jump, *rows[2:]]), rows[:2] + jump, rows[2:])


def test_the_last_block_after_a_gap_is_used_unless_the_end_rules_it_out(run):
    rows, last = run(1), run(2, first_frame=100)[0]
    for frames, expected in ((101, [*rows, last]), (100, rows), (None, rows)):
        assert_apart(Sequenced([*rows, last, wire.encode_end("test", frames=frames)]), expected)
    assert_apart(Sequenced([rows[0], rows[5], IDLE_S]), [rows[0], rows[5]])


@pytest.mark.parametrize("burst", [1, 2, 3])
@pytest.mark.parametrize("other", [{"scan": "other"}, {"n": 30}, {}, {"first_frame": 5}])
def test_two_senders_at_once_are_told(run, other, burst):
    ours, theirs = run(1, frames=3), run(2, frames=3, **other)
    mixed = ours[:8]
    for k in range(0, 12, burst):
        mixed += theirs[k : k + burst] + ours[8 + k : 8 + k + burst]
    found = Sequenced(mixed)
    assert "two_senders" in found.mistakes
    assert any("two senders" in caveat for scan in found.scans for caveat in scan.caveats)
    if burst == 1:
        assert_apart(found, ours[:20])


def test_a_sender_that_never_counts_frames_loses_nothing_and_is_told(run):
    runs = [run(seed, visits=128 if seed < 3 else 16) for seed in range(5)]
    found = Sequenced([block for each in runs for block in each])
    assert_apart(found, *runs)
    assert found.mistakes == {"starting_over": 2}


def test_an_index_that_counts_rows_is_named():
    rows = draw().reshape(8, 16, -1)
    found = Sequenced([wire.encode_block(SMALL, r, frame=0, index=k) for k, r in enumerate(rows)])
    (caveat,) = found.scans[0].caveats
    assert caveat.startswith("112 visits were not used")
    assert "`index` counts visits" in caveat


def test_held_blocks_are_bounded(run):
    found = Sequenced([*run(1), *(run(2, n=30 + k)[1] for k in range(40))], close=False)
    assert found.mistakes["stray"] > 40 - held.MOST_HELD


def test_repeats_do_not_keep_a_scan_alive(run):
    (scan,) = Sequenced(slowly(run(1)[:1] * (IDLE_S + 1), 1), close=False).scans
    assert scan.status == "timeout"


def test_new_blocks_keep_a_scan_alive_although_some_are_lost(run):
    (scan,) = Sequenced(slowly(run(1)[::2], IDLE_S - 1), close=False).scans
    assert scan.status is None


def test_a_new_name_need_not_wait_for_its_second_block(run):
    old, first = run(1)[:3], run(2, scan="next")[0]
    assert_apart(Sequenced([*old, first, 2], close=False), old, [first])


def test_the_first_block_of_another_name_does_not_end_a_slow_scan(run):
    rows = run(1)
    found = Sequenced(slowly([*rows[:3], run(2, scan="next")[0], *rows[3:], END], 10))
    assert_apart(found, rows)
