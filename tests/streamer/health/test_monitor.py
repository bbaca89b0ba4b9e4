"""The report's figures against the simulator's truth, and the states that no fault stages."""

import json

import msgpack
import numpy as np
import pytest

from instrument_sim import Fault
from streamer.common import clock

FRAME = 256 * 512


def raised(report):
    return {state for state, times in report["raised"].items() if times}


@pytest.mark.parametrize(("names", "hint"), [(["auto"], False), (["ar-map"], True)])
def test_the_figures_of_a_wandering_beam_are_the_truth(bench, names, hint):
    run = bench(names=names, hint=hint)
    report, lam = run.scan(), np.concatenate(run.lam)
    beam, dwell_s = report["beam"], run.simulator.dwell_s
    assert report["state"] == "ok"
    assert beam["mean"] == pytest.approx(lam.mean(), rel=0.01)
    assert abs(beam["mean"] - 20) < 4 * beam["mean_sd"] < 4
    assert abs(beam["lam"] - lam[-1]) < 4 * beam["lam_sd"] < 6
    assert beam["current_a"] * dwell_s / beam["lam"] == pytest.approx(1.602e-19, rel=1e-3, abs=0)
    assert (beam["lam_min"], beam["lam_max"]) == pytest.approx((lam.min(), lam.max()), abs=3)
    assert beam["offset"] == (pytest.approx(lam.mean() / 20 - 1, abs=0.01) if hint else None)
    assert beam["variation"] == pytest.approx(lam.std() / lam.mean(), abs=0.03)
    assert beam["correlation_s"] == pytest.approx(1000 * dwell_s, rel=0.4)
    assert beam["mean_eta"] == pytest.approx(run.simulator.eta.mean(), rel=0.02)
    assert beam["levels"] == []
    assert report["trust"]["particles_per_sample"] == pytest.approx(lam.mean() / 200, rel=0.02)
    assert json.loads(json.dumps(report, allow_nan=False)) == msgpack.unpackb(msgpack.packb(report))


@pytest.mark.parametrize("name", ["auto", "hmm"])
def test_a_jumping_beam_has_levels_occupancy_and_a_rate(bench, name):
    beam = bench("neon", names=[name]).scan()["beam"]
    assert beam["levels"] == pytest.approx([20, 30], rel=0.03)
    assert beam["occupancy"] == pytest.approx([0.6, 0.4], abs=0.08)
    assert beam["jumps_per_visit"] == pytest.approx(0.6 * 0.002 + 0.4 * 0.003, rel=0.3)


def test_the_drift_rate_is_that_of_the_decay(bench):
    run = bench(current="steady", faults=[Fault("tip-decay")])
    report = run.scan(2)
    assert report["state"] == "drifting"
    per_s = np.log(0.4) / 512**2 / run.simulator.dwell_s
    assert report["beam"]["drift_per_s"] == pytest.approx(per_s, rel=0.03)
    assert [each["state"] for each in report["conditions"]] == ["drifting"]
    change = np.expm1(report["beam"]["drift_per_s"] * report["beam"]["drift_s"])
    assert f"fallen steadily, by {-change:.0%} in" in report["reason"]


def test_the_verdict_does_not_depend_on_how_the_scan_is_cut(bench):
    options = {"size": (80, 512), "n": 50, "faults": [Fault("drop-out", 0.5, 0.6)]}
    whole, cut = (bench(**options).scan(visits=visits) for visits in (FRAME, 701))
    for part in ("beam", "trust"):
        for key in whole[part].keys() - {"lam_min", "lam_max"}:
            assert cut[part][key] == pytest.approx(whole[part][key]), key
    assert whole["raised"] == cut["raised"]


def test_a_longer_dwell_is_not_a_stronger_beam(bench):
    run = bench(current="steady")
    run.simulator.dwell_scale = 1.5
    report = run.scan()
    assert report["beam"]["offset"] == pytest.approx(0, abs=0.01)
    assert report["trust"]["particles_per_sample"] == pytest.approx(0.15, rel=0.02)


def test_brief_events_are_logged_listed_and_counted_for_good(bench, monkeypatch, caplog):
    brief = 200 / FRAME
    faults = [Fault("drop-out", 0.3, 0.3 + brief), Fault("current-step", 0.6, 0.6 + brief, 5)]
    run = bench(names=["auto"], current="steady", faults=faults)
    run.scan()
    for report in (run.monitor.report(), run.end()):
        assert (report["beam"]["dropouts"], report["beam"]["spikes"]) == (1, 1)
        assert [event["state"] for event in report["events"]] == ["spike", "drop_out"]
        assert report["beam"]["lam_min"] == 0
        assert report["beam"]["lam_max"] == pytest.approx(100, rel=0.25)
    assert "Health is spike: The current spiked to" in caplog.text
    later = clock.now() + 62
    monkeypatch.setattr(clock, "now", lambda: later)
    beam = run.monitor.report()["beam"]
    assert (beam["lam_max"], beam["dropouts"], beam["spikes"]) == (None, 1, 1)


@pytest.mark.parametrize(
    ("options", "state"),
    [
        ({"n": 20}, "pile_up"),
        ({"n": 2}, "pile_up"),
        ({"eta_range": (0.005, 0.03)}, "low_yield"),
        ({"faults": [Fault("drop-out")]}, "no_signal"),
        ({"faults": [Fault("drop-out"), Fault("dark-counts", size=0.02)]}, "low_yield"),
        ({"faults": [Fault("flicker")]}, "unstable"),
        ({"faults": [Fault("current-step", size=0.6)]}, "off_nominal"),
        ({"faults": [Fault("glitch")]}, "glitch"),
        ({"names": ["ar-map"], "hint": False}, "cannot_estimate"),
    ],
)
def test_a_scan_that_is_wrong_from_its_start_says_how(bench, options, state):
    report = bench(**options).scan()
    assert (report["state"], raised(report)) == (state, {state})
    assert report["events"][0]["state"] == state


@pytest.mark.parametrize(
    "options",
    [
        {"eta_range": (0, 8)},
        {"eta_range": (20, 30)},
        {"dose": 1.3, "n": 16},
        {"dose": 0.1},
        {"serpentine": True, "flyback": 300},
    ],
)
def test_unusual_but_healthy_scans_raise_nothing(bench, options):
    assert raised(bench(**options).scan()) == set()


def test_without_signal_no_current_is_claimed(bench):
    run = bench(names=["auto"], size=(64, 512), faults=[Fault("drop-out", 0.5)])
    assert run.scan()["beam"]["current_a"] is None


@pytest.mark.parametrize(("limit", "state"), [(0.05, "off_nominal"), (0.15, "ok")])
def test_thresholds_decide(bench, limit, state):
    run = bench(
        current="steady", faults=[Fault("current-step", size=1.1)], limits={"offset": limit}
    )
    assert run.scan()["state"] == state


def test_a_fault_in_the_last_visits_is_announced_and_remembered(bench):
    run, seen = bench(size=(40, 512), faults=[Fault("drop-out", 0.9)]), []
    run.monitor.on_change = lambda: seen.append(run.monitor.report()["state"])
    assert run.monitor.report()["state"] == "idle"
    run.scan()
    assert "It raised: no signal" in run.end()["reason"]
    assert seen == ["ok", "no_signal", "idle"]


def test_a_scan_that_lost_its_tail_raises_losing_data(bench):
    run = bench(size=16)
    run.scan()
    assert raised(run.end(frames=2)) == {"losing_data"}


def test_a_stalled_scan_is_idle_and_resumes(bench, monkeypatch):
    run = bench(size=16, limits={"idle_s": 1000})
    assert run.scan()["state"] == "ok"
    later = clock.now() + 1001
    monkeypatch.setattr(clock, "now", lambda: later)
    assert "counts have stopped" in run.monitor.report()["reason"]
    assert run.scan()["state"] == "ok"
