import dataclasses
import gc
import weakref

import numpy as np
import pytest

import estimators
from estimators import Options
from instrument_sim import Analogue, Fault, Simulator, simulate
from streamer import wire
from streamer.cli.simulate.scan import SimulatedScan
from streamer.offline.judging import Judging
from streamer.pipeline import Pipeline
from tests.support.service import wait_until
from tests.support.streams import feed
from tests.support.waveforms import true_detector

SLOW = {"n": 50, "dose": 10, "dwell_s": 5e-5, "current": "steady", "size": 96, "hum": 0.08}


def scanned(frames=2, visits=96, *, names=("auto",), stated=None, clock=True, **keys):
    simulator = Simulator(**keys)
    settings = SimulatedScan(simulator, name="s", hints=False).settings
    settings, judging = dataclasses.replace(settings, **stated or {}), Judging()
    detector = true_detector().to_toml() if simulator.detector else None
    pipeline = Pipeline(names, Options(), [judging], detector=detector)
    for block in simulator.blocks(frames, visits=visits):
        place = {
            "frame": block.frame,
            "index": block.index,
            "time_s": block.time_s if clock else None,
        }
        if not block.lost:
            feed(pipeline, [wire.encode_block(settings, block.counts, **place)])
    pipeline.close()
    return judging.scan


def lines(found):
    return [(each.kind, each.frequency_hz, each.size) for each in found.features]


HUM = [("mains", pytest.approx(50, abs=0.2), pytest.approx(0.08, rel=0.2))]


@pytest.mark.parametrize("pattern", [{}, {"serpentine": True, "line_repeats": 2}])
def test_hum_is_found_across_flyback_and_pauses_however_the_stream_is_cut(pattern):
    keys = SLOW | pattern | {"flyback": 20.5, "pause": 1234}
    found = scanned(**keys).spectrum.result()
    assert lines(found) == HUM
    assert found.caveats == ()
    assert scanned(visits=37, **keys).spectrum.result() == found
    assert scanned(visits=5000, **keys).spectrum.result() == found


def test_a_waveform_shows_its_line_however_it_is_cut():
    keys = {"detector": Analogue(), "size": 96, "current": "steady", "current_pa": 0.4}
    keys |= {"flyback": 10, "vibration": 0.15, "vibration_hz": 2000}
    found = scanned(**keys).spectrum.result()
    assert lines(found) == [("vibration", pytest.approx(2000, abs=5), pytest.approx(0.15, rel=0.2))]
    assert scanned(visits=1001, **keys).spectrum.result() == found


def test_the_edges_of_a_grating_at_a_low_dose_are_no_vibration():
    eta = np.tile(np.repeat([1.0, 8.0], 32), (256, 4))
    keys = {"dose": 1.3, "n": 16, "dwell_s": 2e-6, "current": "steady", "flyback": 20}
    found = scanned(3, 4096, eta=eta, **keys).spectrum.result()
    assert max(np.divide(found.density, found.floor)) > 3
    assert found.features == ()


def test_a_flyback_that_the_clock_contradicts_gives_no_frequency():
    found = scanned(flyback=5, stated={"flyback_s": 15 * 5e-5}, **SLOW).spectrum.result()
    assert [each.kind for each in found.features] == ["line"]
    assert "clock to 0.9646 s" in found.caveats[0]


def test_lost_blocks_and_visits_in_the_dark_are_gaps():
    faults = [Fault("lost-blocks", size=0.2), Fault("drop-out", 1.2, 1.6)]
    found = scanned(4, flyback=10, faults=faults, **SLOW).spectrum.result()
    assert lines(found) == HUM
    assert found.measured_share == pytest.approx(0.8 * 0.9 * 96 / 106, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ({"flyback": 20, "clock": False}, "line"),
        ({"flyback": 20, "visits": 96 * 24}, "line"),
        ({"flyback": 20}, "mains"),
        ({"flyback": 0, "pause": 500, "visits": 96 * 24}, "mains"),
    ],
)
def test_a_flyback_that_is_not_stated_is_known_only_if_the_clock_shows_it(keys, kind):
    found = scanned(stated={"flyback_s": 0.0}, **SLOW | keys).spectrum.result()
    assert [each.kind for each in found.features] == [kind]
    assert found.timed == (kind == "mains") == (not found.caveats)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"names": ["dt-nominal"]}, "auto, which is not running"),
        ({"stated": {"dwell_s": None}}, "need the dwell"),
        ({"stated": {"dwell_s": 2.0}}, "no microscope"),
        ({}, "it takes 2,048"),
    ],
)
def test_a_scan_without_a_spectrum_says_why(keys, reason):
    found = scanned(1, size=16, **keys).spectrum.result()
    assert reason in found.summary
    assert found.frequency_hz == ()


def test_the_latest_is_worked_out_on_another_thread():
    scan = scanned(flyback=20, **SLOW)
    wait_until(lambda: scan.spectrum.latest().features)
    assert scan.spectrum.latest() == scan.spectrum.result()


def test_python_gives_the_same_as_the_pipeline_and_both_own_up_to_having_no_clock():
    counts = simulate(frames=2, flyback=16, **SLOW).counts
    found = estimators.estimate(counts, dwell_s=5e-5, flyback_s=16 * 5e-5).info["spectrum"]
    assert found == scanned(flyback=16, clock=False, **SLOW).spectrum.result().as_dict()
    assert "No clock" in found["caveats"][0]
    assert np.isfinite(found["density"]).all()
    with pytest.raises(ValueError, match="needs dwell_s"):
        estimators.estimate(counts, flyback_s=1e-4)


def test_a_spectrum_that_is_kept_does_not_keep_the_estimator():
    scan = scanned(1, **SLOW)
    spectrum, estimator = scan.spectrum, weakref.ref(scan.estimators["auto"])
    del scan
    gc.collect()
    assert estimator() is None
    assert spectrum.result().density
