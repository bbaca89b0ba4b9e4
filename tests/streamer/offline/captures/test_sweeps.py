"""Sweeps are found where they are, and put in their own rows, whatever the scan signals do."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from streamer.errors import UserError
from tests.support.captures import RATE, Scan, cut, noisy

SCAN = Scan()
ALL = range(24)
LONG = Scan(width=64, height=24, dwell=100, flyback=870.3, lead=900.2)
PHASE = (LONG.times - LONG.lead) % LONG.period


def check(found, scan, sweeps, *, within=1.0, first=0, warnings=()):
    """`first` is the scan's sweep that the capture counts as its first."""
    assert [first + sweep for sweep in found.starts] == list(sweeps)
    np.testing.assert_allclose(
        list(found.starts.values()), scan.starts[sweeps], atol=within, rtol=0
    )
    assert len(found.warnings) == len(warnings), found.warnings
    for warning, words in zip(found.warnings, warnings, strict=True):
        assert words in warning


@pytest.mark.parametrize(("noise", "width"), [(0, 3), (0.02, 60), (0.1, 20), (0.2, 300), (0, 700)])
@pytest.mark.parametrize("polarity", [1, -1])
def test_a_trigger_starts_a_sweep_at_its_leading_edge(noise, width, polarity):
    if polarity < 0 and width > SCAN.period / 3:
        width = 400  # a square wave has no other leading edge than its rising one
    line = polarity * noisy(SCAN.trigger(width=width), noise)
    check(cut(SCAN, line), SCAN, ALL, within=0.5 + 10 * noise)


@pytest.mark.parametrize(
    "ramp",
    [
        LONG.ramp(0),
        LONG.ramp(0.5),
        1 - LONG.ramp(1),
        np.floor(LONG.ramp(0) * 64) / 64,
        np.minimum(PHASE / LONG.sweep, 1),
        np.where(LONG.sweep > PHASE, PHASE / LONG.sweep, np.exp(-abs(PHASE - LONG.sweep) / 100)),
    ],
    ids=["jump", "rest", "falling", "staircase", "held", "settling"],
)
def test_a_ramp_starts_a_sweep_at_its_foot(ramp):
    check(cut(LONG, noisy(ramp)), LONG, range(48), within=LONG.dwell / 4)


def test_a_ramp_with_no_flyback_is_cut_from_the_first_sample_to_the_last():
    scan = replace(LONG, flyback=0, lead=0)
    check(cut(scan, noisy(scan.ramp(0))), scan, range(48), within=LONG.dwell / 4)


def test_hum_on_a_ramp_is_reported():
    hum = 0.02 * np.sin(LONG.times / LONG.period / 4)
    assert "hum or drift" in cut(LONG, noisy(LONG.ramp()) + hum).warnings[0]


def test_a_gate_is_told_from_a_trigger_that_goes_down():
    check(cut(SCAN, noisy(SCAN.trigger(width=SCAN.sweep))), SCAN, ALL, warnings=["as a gate"])


@pytest.mark.parametrize("polarity", [1, -1])
def test_a_stated_edge_settles_what_a_pulse_as_long_as_the_flyback_is(polarity):
    edge = "rising" if polarity > 0 else "falling"
    for width in (SCAN.sweep, SCAN.flyback):
        line = polarity * noisy(SCAN.trigger(width=width))
        check(cut(SCAN, line, line_edge=edge), SCAN, ALL)


@pytest.mark.parametrize("polarity", [1, -1])
def test_a_short_trigger_may_ring(polarity):
    ringing = lfilter([0.3], [1, -1.5, 0.8], SCAN.trigger(width=8, edge=0.1))  # 57 % overshoot
    check(cut(SCAN, polarity * noisy(ringing, 0.01)), SCAN, ALL, within=2)


@pytest.mark.parametrize("lead", [13.4, 33.57, 39.43])
@pytest.mark.parametrize("kind", ["trigger", "ramp"])
def test_the_digitiser_may_start_long_before_the_scan(lead, kind):
    scan = replace(SCAN, height=24, lead=lead * SCAN.period)
    hum = 0.1 * np.sin(scan.times / scan.period / 5) * (kind == "trigger")
    line = noisy(getattr(scan, kind)(), 0.003) + hum
    check(cut(scan, line, noisy(scan.frame_ramp(), 0.003)), scan, range(48), within=scan.dwell / 4)


@pytest.mark.parametrize("delay", [130.5, -45])
def test_the_first_pixel_follows_the_edge_by_the_delay(delay):
    line = noisy(SCAN.trigger(SCAN.starts - delay))
    check(cut(SCAN, line, line_delay_s=delay / RATE), SCAN, ALL)


def test_sweeps_follow_a_trigger_that_jitters():
    starts = SCAN.starts + np.random.default_rng(0).normal(0, 8, 24)
    found = cut(SCAN, noisy(SCAN.trigger(starts)))
    np.testing.assert_allclose(list(found.starts.values()), starts, atol=1)


@pytest.mark.parametrize("missed", [[1], [7], [11], [12], [22], [4, 5, 6], [1, 3, 17]])
@pytest.mark.parametrize("framed", [False, True])
def test_a_missed_trigger_costs_its_own_row(missed, framed):
    line = noisy(SCAN.trigger(np.delete(SCAN.starts, missed)))
    found = cut(SCAN, line, noisy(SCAN.frame_trigger()) if framed else None)
    place = "frame {} row {}".format(*divmod(missed[0], 12))
    words = f"{len(missed)} line trigger(s) were missed, and their rows are left empty: {place}"
    check(found, SCAN, np.delete(ALL, missed), warnings=[words])


@pytest.mark.parametrize(
    ("sweep", "share"), [(0, 0.4), (0, -0.15), (5, 0.07), (11, 0.5), (23, 0.4)]
)
def test_a_doubled_trigger_costs_nothing(sweep, share):
    line = SCAN.trigger(np.append(SCAN.starts, SCAN.starts[sweep] + share * SCAN.period))
    check(cut(SCAN, noisy(line)), SCAN, ALL, warnings=["1 doubled or stray"])


def test_a_reflection_after_every_trigger_is_ignored():
    line = SCAN.trigger(np.append(SCAN.starts, SCAN.starts + 40), width=15)
    check(cut(SCAN, noisy(line)), SCAN, ALL, warnings=["24 doubled or stray"])


@pytest.mark.parametrize("pause", [777.7, 3 * SCAN.period, 20000])
@pytest.mark.parametrize("framed", [False, True])
def test_a_pause_between_frames_is_no_missed_trigger(pause, framed):
    scan = replace(SCAN, frames=3, pause=pause)
    frame = noisy(scan.frame_trigger()) if framed else None
    check(cut(scan, noisy(scan.trigger()), frame), scan, range(36))


@pytest.mark.parametrize("kind", ["trigger", "ramp"])
def test_without_a_frame_signal_the_first_whole_sweep_is_row_0(kind):
    span = slice(int(LONG.starts[4] + 0.3 * LONG.sweep), int(LONG.starts[29] + 0.6 * LONG.sweep))
    found = cut(LONG, noisy(getattr(LONG, kind)()), span=span)
    check(found, LONG, range(5, 29), within=LONG.dwell / 4, first=5)


def test_the_whole_visits_of_a_last_sweep_are_kept():
    found = cut(SCAN, noisy(SCAN.trigger()), span=slice(int(SCAN.starts[17] + 10.5 * SCAN.dwell)))
    check(found, SCAN, range(18), warnings=["frame 1 after 6 of 12 rows"])
    assert [len(found.visits[sweep]) for sweep in (16, 17)] == [32, 10]


@pytest.mark.parametrize("kind", ["frame_trigger", "frame_ramp"])
@pytest.mark.parametrize(("start", "stop"), [(3, 47), (7, 47), (15, 47), (22, 47), (9, 39)])
def test_a_frame_signal_finds_row_0_wherever_the_capture_starts(kind, start, stop):
    span = slice(int(LONG.starts[start] - 999), int(LONG.starts[stop] + LONG.sweep + 99))
    found = cut(LONG, noisy(LONG.trigger()), noisy(getattr(LONG, kind)()), span=span)
    found.warnings = [each for each in found.warnings if "times a frame only" not in each]
    warnings = [f"{24 - start} sweep(s) before the first start"] + ["end early"] * (stop < 47)
    check(found, LONG, range(24, stop + 1), first=24, warnings=warnings)


def test_sweeps_are_timed_from_a_frame_signal_alone():
    scan = replace(SCAN, frames=3, pause=5555.5)
    found = cut(scan, None, noisy(scan.frame_trigger()), line_period_s=scan.period / RATE)
    check(found, scan, range(36))


@pytest.mark.parametrize(("polarity", "warnings"), [(1, []), (-1, ["only falls, once"])])
def test_a_gate_that_opens_once_starts_the_frame(polarity, warnings):
    scan = replace(SCAN, frames=1)
    gate = polarity * noisy(scan.frame_trigger(width=1e6))
    found = cut(scan, None, gate, line_period_s=scan.period / RATE)
    check(found, scan, range(12), warnings=warnings)


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("pause", [0, 3333.3])
@pytest.mark.parametrize("alone", [False, True])
def test_a_frame_gate_that_waits_for_the_scan_may_open_either_way(polarity, pause, alone):
    scan = replace(SCAN, frames=3, pause=pause, lead=5000.4)
    gate = polarity * noisy(scan.frame_trigger(width=12 * scan.period - scan.flyback))
    line = {"line_period_s": scan.period / RATE} if alone else {"line": noisy(scan.trigger())}
    check(cut(scan, frame=gate, **line), scan, range(36))


def test_a_frame_pulse_that_may_be_the_blanking_is_reported():
    scan = replace(SCAN, frames=3)
    gate = -noisy(scan.frame_trigger(width=12 * scan.period - scan.flyback))
    flags = {"span": slice(5000, None), "line_period_s": scan.period / RATE}
    assert "--frame-edge falling" in cut(scan, None, gate, **flags).warnings[0]
    check(cut(scan, None, gate, frame_edge="falling", **flags), scan, range(12, 36), first=12)


def test_a_frame_signal_that_is_only_taken_for_a_gate_is_reported():
    scan = replace(SCAN, frames=3)
    gate = noisy(scan.frame_trigger(width=12 * scan.period - scan.flyback))
    found = cut(scan, None, gate, span=slice(5000, None), line_period_s=scan.period / RATE)
    check(found, scan, range(12, 36), first=12, warnings=["taken as a gate"])


def test_a_short_low_pulse_is_no_gap_in_a_gate():
    scan = replace(SCAN, lead=15 * SCAN.period)
    frame = -noisy(scan.frame_trigger(width=8))
    check(cut(scan, None, frame, line_period_s=scan.period / RATE), scan, ALL)


def test_a_clean_frame_pulse_that_rings_once_is_no_ramp():
    scan = replace(SCAN, frames=1)
    frame = np.round(40 * lfilter([0.3], [1, -1.5, 0.8], scan.frame_trigger(width=20, edge=0.1)))
    found = cut(scan, None, frame, line_period_s=scan.period / RATE)
    check(found, scan, range(12), within=2)


def test_a_missed_last_trigger_before_a_pause_leaves_the_next_frame_in_place():
    scan = replace(SCAN, pause=2777.7)
    found = cut(scan, noisy(scan.trigger(np.delete(scan.starts, 11))))
    check(found, scan, np.delete(ALL, 11), warnings=["left empty: frame 0 row 11"])


def test_a_frame_ramp_places_a_missed_first_trigger_in_an_unfinished_frame():
    line = noisy(LONG.trigger(np.delete(LONG.starts, 24)))
    found = cut(LONG, line, noisy(LONG.frame_ramp(), 0.03), span=slice(int(LONG.starts[40] - 9)))
    check(found, LONG, np.delete(range(40), 24), warnings=["frame 1 row 0", "end early"])


def test_a_line_period_that_the_frames_belie_is_reported_with_the_right_one():
    found = cut(SCAN, None, SCAN.frame_trigger(), line_period_s=(SCAN.period - 9) / RATE)
    assert "sheared and the line period is 1.4512" in found.warnings[0]


def test_a_missed_frame_trigger_costs_nothing():
    scan = replace(SCAN, frames=5)
    frame = noisy(scan.trigger(np.delete(scan.starts[::12], 2)))
    check(cut(scan, noisy(scan.trigger()), frame), scan, range(60), warnings=["did not come"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"line": SCAN.detector(1)}, "--line-sync 1 shows no line trigger or ramp"),
        ({"line": np.sin(SCAN.times / 231)}, "--line-sync 1 rises and falls alike"),
        ({"frame": np.zeros(len(SCAN.times))}, "--frame-sync 2 shows no frame trigger"),
        ({"line": None, "frame": SCAN.frame_trigger()}, "nothing marks the sweeps"),
        ({"channel": 1}, "--channel 1 and --line-sync 1 are the same"),
        ({"channel": "C"}, "--channel C is not one channel"),
        ({"size": (40, 12)}, r"40 pixels \(--size\) .* At most 36 fit"),
        ({"size": (32, 16), "frame": SCAN.frame_trigger()}, "every 12 line .* a height of 16"),
        ({"size": None}, "needs --size"),
        ({"dwell": 50}, r"5e-07 s \(--dwell\) .* longer than the line period"),
        ({"dwell": 4e7}, "Give the dwell in seconds"),
        ({"line_delay_s": 2}, "--line-delay 2 is longer"),
        ({"frame_edge": "falling"}, "--frame-edge describes the channel of --frame-sync"),
        ({"line": SCAN.detector(1), "raw": "i2"}, "Check --raw and --channels"),
    ],
)
def test_a_wrong_flag_is_refused_by_name(changes, message):
    with pytest.raises(UserError, match=message):
        cut(SCAN, **{"line": noisy(SCAN.trigger())} | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"size": (16, 12)}, "16 pixels (--size)"),
        ({"line_delay_s": 400 / RATE}, "after --line-delay 4e-06 they run past the end"),
        ({"line": noisy(SCAN.frame_trigger())}, "give it as --frame-sync"),
        ({"dwell": 20}, "only 44% of the line period"),
        ({"dwell": 30, "line": noisy(SCAN.ramp(), 0.005)}, "but the ramp of --line-sync 1 lasts"),
        ({"size": (32, 10)}, "check the height in --size"),
        ({"size": (32, 6), "frame": SCAN.frame_trigger()}, "height in --size is too small"),
        ({"detector": noisy(SCAN.ramp())}, "--channel 0 looks like a ramp"),
        ({"detector": noisy(SCAN.frame_trigger(width=300))}, "--channel 0 looks like a trigger"),
        ({"detector": noisy(0 * SCAN.times)}, "--channel 0 shows nothing but noise"),
        ({"detector": 0 * SCAN.times}, "--channel 0 is constant"),
        ({"line": None}, "the image is sheared"),
    ],
)
def test_a_doubtful_flag_is_named_in_a_warning(changes, words):
    assert words in cut(SCAN, **{"line": noisy(SCAN.trigger())} | changes).warnings[0]


@pytest.mark.parametrize("alone", [False, True])
def test_the_only_gap_of_a_frame_gate_is_reported(alone):
    scan = replace(SCAN, pause=3 * SCAN.period)
    gate = noisy(scan.frame_trigger(width=12 * scan.period - scan.flyback))
    running_on = scan.trigger(scan.lead + scan.period * np.arange(27))
    flags = {"line_period_s": scan.period / RATE} if alone else {"line": noisy(running_on)}
    flags["span"] = slice(5000, int(scan.starts[-1] + scan.sweep))
    assert "give --frame-edge rising" in cut(scan, frame=gate, **flags).warnings[0]
    found = cut(scan, frame=gate, frame_edge="rising", **flags)
    assert found.starts[0] == pytest.approx(scan.starts[12], abs=1)
