"""Each staged fault raises its own state alone, with a true figure, whatever came before it.

benchmarks/health.py does the same for every pair of faults, on each preset and on waveforms.
"""

import math
import re

import numpy as np
import pytest

from instrument_sim import Fault

SEGMENT = 16_384  # visits
STATE_OF = {
    "tip-decay": "drifting",
    "drop-out": "no_signal",
    "current-step": "off_nominal",
    "flicker": "unstable",
    "dark-counts": "poor_fit",
    "saturation": "saturated",
    "glitch": "glitch",
    "hole": "hole",
}


def raised(report):
    return {state: times for state, times in report["raised"].items() if times}


def numbers(report):
    return [
        float(each.replace(",", "")) for each in re.findall(r"\d[\d,]*\.?\d*", report["reason"])
    ]


@pytest.mark.parametrize(
    ("beam", "pattern"),
    [("him", {"serpentine": True}), ("sem", {"flyback": 50}), ("neon", {"line_repeats": 2})],
)
def test_twenty_healthy_frames_raise_nothing(bench, beam, pattern):
    run = bench(beam, size=(64, 128), **pattern)
    assert run.scan(20)["state"] == "ok"
    report = run.end()
    assert (raised(report), report["beam"]["spikes"], report["beam"]["dropouts"]) == ({}, 0, 0)


@pytest.mark.parametrize(
    ("order", "hint"),
    [
        (["tip-decay", "current-step", "drop-out", "flicker", "saturation", "glitch"], True),
        (["current-step", "dark-counts", "tip-decay", "flicker", "hole", "drop-out"], False),
    ],
)
def test_each_fault_of_a_sequence_raises_its_own_state_and_no_other(bench, order, hint):
    # Each begins within a segment and lasts a frame, and is looked at near its end.
    faults = [Fault(name, k + 1.02, k + 2.02) for k, name in enumerate(order)]
    run = bench(size=512, n=100, hint=hint, faults=faults)
    run.scan()
    for name in order:
        report = run.scan()
        assert report["state"] == STATE_OF[name]
        if name == "tip-decay":
            percent, visits = numbers(report)
            per_frame = math.log1p(-percent / 100) / visits * 512**2
            assert per_frame == pytest.approx(math.log(0.4), rel=0.25)
        elif name == "current-step":
            assert numbers(report)[0] == pytest.approx(60, abs=12)
            assert abs(report["beam"]["drift_per_visit"]) < 4 * report["beam"]["drift_per_visit_sd"]
    report = run.scan()
    assert raised(report) == {STATE_OF[name]: 1 for name in order}
    assert (report["state"], report["beam"]["spikes"]) == ("ok", 0)
    assert report["beam"]["dropouts"] == 1


@pytest.mark.parametrize("flicker", [False, True])
def test_flicker_at_about_one_particle_a_visit_is_no_change_of_the_mean(bench, flicker):
    run = bench(dose=1.3, n=16, faults=[Fault("flicker")] * flicker)
    report, lam = run.scan(), np.concatenate(run.lam)
    assert raised(report) == ({"unstable": 1} if flicker else {})
    assert report["beam"]["mean"] == pytest.approx(lam.mean(), rel=0.08)
    assert report["beam"]["variation"] == pytest.approx(lam.std() / lam.mean(), rel=0.2)


def test_a_tip_that_decays_to_its_floor_and_recovers_has_only_drifted(bench):
    run = bench(size=512, n=60, faults=[Fault("tip-decay", 0.5, 3)])
    report = run.scan(3)
    assert report["reason"].endswith("and stayed there.")
    assert numbers(report)[0] == pytest.approx(80, abs=4)
    report = run.scan()
    assert (report["state"], raised(report), report["beam"]["spikes"]) == ("ok", {"drifting": 1}, 0)


@pytest.mark.parametrize("last", [False, True])
def test_a_step_that_is_over_before_it_can_be_named_is_still_reported(bench, last):
    run = bench(size=128, n=100, current="steady", faults=[Fault("current-step", 10, 12, 1.45)])
    run.scan(12 if last else 18)
    assert raised(run.end()) == {"off_nominal": 1}


@pytest.mark.parametrize("pattern", [{}, {"serpentine": True}, {"line_repeats": 2}])
def test_a_hole_holds_its_state_from_frame_to_frame_and_counts_no_drop_out(bench, pattern):
    run = bench(size=256, n=100, faults=[Fault("hole", size=0.3)], **pattern)
    report = run.scan(2)
    assert (raised(report), report["beam"]["dropouts"]) == ({"hole": 1}, 0)
    assert 0.8 < numbers(report)[0] / (100 * math.pi * 0.3**2) <= 1


def test_drop_outs_at_odd_places_are_no_hole(bench):
    starts = [3000, 4700, 9100, 9900, 15_000, SEGMENT - 40, 2 * SEGMENT - 300]
    faults = [Fault("drop-out", at / 2**15, (at + 100) / 2**15) for at in starts]
    run = bench(size=(64, 512), n=100, faults=faults)
    run.scan()
    report = run.end()
    assert (raised(report), report["beam"]["dropouts"]) == ({"drop_out": 1}, len(starts))


def test_a_spike_is_counted_once_wherever_it_lies(bench):
    starts = [5000, SEGMENT - 50, 2 * SEGMENT - 2000, 3 * SEGMENT - 400]
    faults = [Fault("current-step", at / 3 / SEGMENT, (at + 100) / 3 / SEGMENT, 4) for at in starts]
    run = bench(size=(96, 512), current="steady", faults=faults)
    run.scan()
    report = run.end()
    assert (raised(report), report["beam"]["spikes"]) == ({"spike": 1}, len(starts))


def test_the_list_of_warnings_keeps_the_figure_of_the_whole_fault(bench):
    run = bench(size=128, n=100, faults=[Fault("drop-out", 1.9, 4)])
    (event,) = run.scan(7)["events"]
    assert int(re.sub(r"\D", "", event["reason"])) == pytest.approx(2.1 * SEGMENT, abs=32)
