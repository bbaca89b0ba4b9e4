import dataclasses
import json

import pytest

from estimators import Shift
from streamer.health.metrics import Metrics
from tests.streamer.health.test_metrics import scrape
from tests.support.service import wait_until

SLOW = {"n": 50, "dose": 10, "dwell_s": 5e-5, "current": "steady", "size": 96, "names": ["auto"]}


def settled(bench, scan="bench"):
    def is_final():
        spectrum = bench.monitor.report()["spectrum"]
        return spectrum["scan"] == scan and (spectrum["duration_s"] or 0) > 1

    bench.end()
    wait_until(is_final)
    json.dumps(bench.monitor.report(), allow_nan=False)
    return scrape(Metrics(bench.monitor))


def send(bench, frames=3, **changes):
    bench.settings = dataclasses.replace(bench.settings, **changes)
    for block in bench.simulator.blocks(frames, visits=4096):
        bench.send(block)


def test_the_figures_are_exported_and_kept_until_the_next_scan_has_its_own(bench):
    bench = bench(flyback=10, hum=(0.08, 0, 0.04), hum_hz=60, vibration=0.05, **SLOW)
    send(bench, flyback_s=5e-4)
    found = settled(bench)
    hum = {key[1]: value for key, value in found.items() if key[0] == "hum_amplitude_ratio"}
    assert hum == pytest.approx({"1": 0.08, "3": 0.04}, rel=0.25)
    assert found["hum_frequency_hertz",] == pytest.approx(60, abs=0.1)
    assert found["vibration_frequency_hertz",] == pytest.approx(137, abs=0.2)
    assert found["vibration_amplitude_ratio",] == pytest.approx(0.05, rel=0.25)
    assert found["one_over_f_rms_ratio",] == found["jump_step_ratio",] == 0
    assert found["allan_deviation_ratio", "0.01"] > 1.5 * found["allan_floor_ratio", "0.01"]
    assert ("allan_deviation_ratio", "1") not in found
    assert found["emission_excess",] == pytest.approx(0, abs=0.05)

    bench.settings = dataclasses.replace(bench.settings, scan="next", flyback_s=0.0)
    bench.send(bench.simulator.read(96))
    assert bench.monitor.report()["spectrum"]["hum"] == hum
    send(bench)
    found = settled(bench, "next")  # whose flyback is not known
    assert not [key for key in found if key[0].startswith(("hum_", "vibration_", "allan_"))]


def test_no_hum_is_a_zero_with_its_limit_even_in_scans_that_end_between_two_reports(bench):
    bench = bench(flyback=10, **SLOW)
    for name in ("first", "second"):
        send(bench, scan=name, flyback_s=5e-4)
        bench.end()
    found = settled(bench, "second")
    assert found["hum_amplitude_ratio", "1"] == found["vibration_amplitude_ratio",] == 0
    assert 0.005 < found["hum_limit_ratio",] < 0.03


def test_a_shift_that_is_only_assumed_is_not_exported(bench):
    bench = bench(size=16)
    send(bench, 1, pixel_size_m=2e-9)
    scan, metrics = bench.pipeline.scan, Metrics(bench.monitor)
    bench.monitor.shift(scan, "auto", Shift(3, new_field=True))
    bench.monitor.shift(scan, "auto", Shift(4, 1.5, -2.0, None, 0.1, lag=2.0, lag_sd=0.05))
    bench.monitor.shift(scan, "icam", Shift(4, 9.0, 9.0, new_field=True))
    own = {k: v for k, v in scrape(metrics).items() if k[0].startswith(("shift", "scan_", "new_"))}
    assert own == {
        ("shift_pixels", "x"): -2.0,
        ("shift_sd_pixels", "x"): 0.1,
        ("shift_meters", "x"): -4e-9,
        ("scan_lag_pixels",): 2.0,
        ("scan_lag_sd_pixels",): 0.05,
        ("new_fields_total",): 1,
    }
