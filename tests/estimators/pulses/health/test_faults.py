"""The rules by which looks become findings."""

import math

from estimators.pulses.health.faults import DetectorJudge
from estimators.pulses.health.limits import LOOK_VISITS, Limits, next_look
from estimators.pulses.health.look import Look
from estimators.pulses.health.spectrum import UNKNOWN, Figure

ONE = Figure(1.0, 0.0)
SOUND = Look(LOOK_VISITS, LOOK_VISITS, 0.0, 0.0, 0.0, Figure(2.0, 0.1), ONE, ONE, 0.3, gain=ONE)


def raised_in_turn(*changes, limits=None):
    judge = DetectorJudge(limits or Limits(), 1, learned=False)
    findings = [judge.judge(SOUND._replace(**change)) for change in changes]
    return [[state for state, each in found.items() if each.level >= 1] for found in findings]


def test_a_cause_hides_its_side_effects():
    everything = {"clipped": 0.2, "blanked": 0.1, "gain": Figure(1.5, 0.0), "baseline": 5.0}
    assert raised_in_turn(everything) == [["saturated"]]


def test_a_slight_effect_needs_two_looks_and_a_plain_one_does_not():
    slight, plain = {"gain": Figure(1.1, 0.0)}, {"gain": Figure(1.5, 0.0)}
    assert raised_in_turn({}, slight, slight) == [[], [], ["detector_mismatch"]]
    assert raised_in_turn({}, plain) == [[], ["detector_mismatch"]]


def test_an_early_look_too_needs_the_one_before_to_bear_it_out():
    early = [{"end": 2048}, {"end": 4096, "gain": Figure(1.07, 0.0)}, {"end": 8192}]
    assert raised_in_turn(*early) == [[], [], []]


def test_an_uncertain_figure_or_a_check_that_is_off_raises_nothing():
    assert raised_in_turn({"gain": Figure(1.5, 0.2)}, {"baseline": math.nan}) == [[], []]
    assert raised_in_turn({"gain": Figure(9.0, 0.0)}, limits=Limits(gain=math.inf)) == [[]]


def test_pulses_that_lie_apart_do_not_pile_up_whatever_the_tracker_reads():
    assert raised_in_turn({"particles_per_pulse": 20.0}) == [["pile_up"]]
    assert raised_in_turn({"particles_per_pulse": 20.0, "crowding": 0.01}) == [[]]


def test_dark_pulses_that_crowd_the_signal_stay_a_fault_of_the_detector():
    dark = [{"gain": Figure(1.13, 0.01), "particles_per_pulse": each} for each in (3.9, 4.1, 4.1)]
    assert raised_in_turn(*dark) == [["detector_mismatch"]] * 3
    assert raised_in_turn(*dark[1:]) == [["pile_up"]] * 2


def test_wider_pulses_that_begin_and_end_within_looks_are_no_pile_up():
    lost = {"particles_per_pulse": 70.0, "gain": UNKNOWN}
    begun, ended = (lost | {"width": Figure(width, 0.08)} for width in (1.14, 1.02))
    wide = lost | {"width": Figure(1.6, 0.09), "far": True}
    assert raised_in_turn({}, begun, wide, ended, {}) == [[], [], ["detector_mismatch"], [], []]
    assert raised_in_turn({}, begun, begun) == [[], [], ["pile_up"]]
    assert raised_in_turn({}, lost) == [[], ["pile_up"]]


def test_a_rate_too_high_to_measure_is_given_as_a_bound():
    judge = DetectorJudge(Limits(), 1, learned=False)
    reason = judge.judge(SOUND._replace(particles_per_pulse=101.9))["pile_up"].reason
    assert reason.startswith("over 10 particles")


def test_looks_double_until_they_are_whole():
    ends = [0]
    while len(ends) < 8:
        ends.append(next_look(ends[-1]))
    assert ends[1:] == [1024, 2048, 4096, 8192, 16_384, 32_768, 49_152]
