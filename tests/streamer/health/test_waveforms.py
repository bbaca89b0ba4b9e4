"""Health on waveforms. benchmarks/detector_health.py does the same at more currents and seeds."""

import json
import re

import numpy as np
import pytest

from instrument_sim import Analogue, Fault
from streamer.health import Thresholds
from streamer.health.beam_report import BEAM_KEYS
from tests.streamer.health.conftest import Bench
from tests.support.analogue import AnalogueScan, detector_file
from tests.support.service import live, until_end, wait_until
from tests.support.waveforms import true_detector

BEAM_GAUGES = re.compile(
    r"^beamtrack_(lam|current|offset|variation|drift|correlation|jumps|level|eta|particles)", re.M
)


def scanned(frames, names=("auto",), visits=4096, **options):
    """A scan that is still running. Each of its frames is judged once."""
    watched = Bench(names=names, file=true_detector(), **options)
    return watched, watched.scan(frames, visits)


def figures_of(beam):
    return {key for key in BEAM_KEYS if beam[key] is not None} - {"dose"}


def raised(report):
    return {state for state, count in report["raised"].items() if count}


@pytest.mark.parametrize("current_pa", [0.1, 4.8])
def test_the_figures_of_a_healthy_scan_are_the_truth(current_pa):
    watched, report = scanned(4, current_pa=current_pa)
    beam, lam = report["beam"], np.concatenate(watched.lam)
    assert (report["state"], raised(report)) == ("ok", set())
    assert (beam["spikes"], beam["dropouts"], beam["no_figure"]) == (0, 0, None)
    assert beam["mean"] == pytest.approx(lam.mean(), rel=0.04)
    assert beam["variation"] == pytest.approx(lam.std() / lam.mean(), abs=0.06)
    assert beam["mean_eta"] == pytest.approx(watched.simulator.eta.mean(), rel=0.04)
    assert report["detector"]["source"] == "file"
    assert set(report["trust"].values()) == {None}
    json.dumps(report, allow_nan=False)


def test_too_few_particles_to_show_the_variation_still_give_a_mean():
    watched, report = scanned(4, current_pa=0.005)
    assert report["beam"]["variation"] is None
    assert raised(report) == set()
    assert report["beam"]["mean"] == pytest.approx(np.mean(watched.lam), rel=0.15)


def test_flicker_at_a_low_current_has_its_true_size():
    watched, report = scanned(4, current_pa=0.1, faults=[Fault("flicker")])
    lam = np.concatenate(watched.lam)
    assert raised(report) == {"unstable"}
    assert report["beam"]["variation"] == pytest.approx(lam.std() / lam.mean(), rel=0.15)


def test_a_jumping_beam_has_its_levels():
    assert scanned(6, beam="neon")[1]["beam"]["levels"] == pytest.approx([20, 30], rel=0.06)


@pytest.mark.parametrize(
    ("fault", "state", "frames"),
    [
        (Fault("drop-out", 1), "no_signal", 3),
        (Fault("current-step", 1, size=2.5), "off_nominal", 4),
        (Fault("flicker", size=0.8), "unstable", 4),
        (Fault("tip-decay", size=0.7), "drifting", 11),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_fault_of_the_beam_is_not_blamed_on_the_detector(fault, state, frames):
    _, report = scanned(frames, current_pa=0.4, faults=[fault])
    assert report["state"] == state
    assert raised(report) == {state}
    assert report["beam"]["spikes"] == 0


@pytest.mark.parametrize("width_s", [15e-9, 160e-9])
def test_glitches_are_counted_among_brief_pulses_and_wide_ones(bench, width_s):
    detector, faults = Analogue(pulse_width_s=width_s), [Fault("glitch", 1, size=0.002)]
    run = bench(names=["auto"], file=true_detector(detector), detector=detector, faults=faults)
    assert raised(run.scan()) == set()
    run.scan()
    report = run.end()
    assert raised(report) == {"glitch"}
    assert 15 < int(report["events"][0]["reason"].split()[0]) < 55


def test_a_hole_is_no_drop_out():
    _, report = scanned(3, faults=[Fault("hole", size=0.3)])
    assert (raised(report), report["beam"]["dropouts"]) == ({"hole"}, 0)
    assert report["beam"]["mean"] == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("current_pa", [0.1, 4.8])
def test_the_wrong_polarity_is_not_blamed_on_the_beam(current_pa):
    _, report = scanned(2, detector=Analogue(polarity=-1), current_pa=current_pa)
    assert raised(report) == {"detector_mismatch"}
    assert "the other way" in report["reason"]
    assert (report["beam"]["dropouts"], figures_of(report["beam"])) == (0, set())


def test_a_smooth_signal_has_no_beam_figure_and_health_says_why():
    _, report = scanned(1, current_pa=300, detector=Analogue(dtype="f4", gain=100, baseline=0))
    assert raised(report) == {"no_beam_figure", "pile_up"}
    assert report["state"] == "no_beam_figure"
    assert "so thick" in report["beam"]["no_figure"]
    assert report["beam"]["no_figure"] in report["reason"]
    assert figures_of(report["beam"]) == set()


def test_the_published_method_alone_has_the_detector_judged_but_not_the_beam():
    _, report = scanned(4, names=("icam",), current_pa=0.1, faults=[Fault("noise", 2)])
    assert raised(report) == {"noise_changed"}
    assert "only auto measures the beam" in report["beam"]["no_figure"]
    assert figures_of(report["beam"]) == set()


def test_the_verdict_does_not_depend_on_how_the_scan_is_cut():
    found = []
    for visits in (16_384, 701):
        watched, _ = scanned(3, visits=visits, current_pa=0.4, faults=[Fault("pick-up", 1)])
        scan, report = watched.pipeline.scan, watched.end()
        found.append((scan.caveats, report["detector"], report["beam"]["mean"]))
    assert found[0] == found[1]
    assert found[0][0] != []


def test_the_service_names_each_fault_and_gives_no_beam_figure_where_it_would_be_wrong(tmp_path):
    faults = {
        "saturation": ("saturated", False),
        "gain-step": ("detector_mismatch", False),
        "noise": ("noise_changed", False),
        "pick-up": ("pick_up", True),
        "baseline-step": ("baseline_shifted", True),
    }
    limits = Thresholds(idle_s=1e9, hold_visits=0)

    def status():
        return json.loads(service.get("/api/status"))

    def scan_until(state):
        scan.send_frames(2)
        wait_until(lambda: status()["state"] == state)

    with live(estimators=("auto",), detector=detector_file(tmp_path), health=limits) as service:
        subscriber, scan = service.subscribe("health"), AnalogueScan(service)
        scan.send(4096)  # Rows lag, so the scan keeps a little ahead of the verdicts.
        scan_until("ok")
        for fault, (state, has_beam) in faults.items():
            scan.simulator.faults.switch(fault)
            scan_until(state)
            beam, metrics = status()["beam"], service.get("/metrics")
            assert f'beamtrack_state{{state="{state}"}} 1' in metrics
            assert bool(figures_of(beam)) == bool(BEAM_GAUGES.search(metrics)) == has_beam
            scan.simulator.faults.switch(fault, False)
            scan_until("ok")
        assert service.metric("beamtrack_detector_noise_ratio") == pytest.approx(1, abs=0.05)
        scan.end()
        published = {output.header["state"] for output in until_end(subscriber)[:-1]}
    assert published >= {state for state, _ in faults.values()}
