from estimators.health.latches import Latches


def follow(levels):
    latches, on = Latches(release=0.8, hold_visits=20), ""
    for level in levels:
        latches.advance(10)
        latches.check("unstable", level, lambda: "why")
        on += "x" if latches.reasons else "."
    return on


def test_a_figure_that_trembles_at_its_threshold_raises_once():
    assert follow([0.9, 1.0, 0.9, 0.85, 0.81, 1.1, 0.9]) == ".xxxxxx"


def test_a_state_outlasts_its_cause_and_then_needs_the_full_threshold():
    assert follow([2, 0.7, 0.9, 0.7, 0.7, 0.9, 1]) == "xxxx..x"
