"""`report.html` and `shifts.csv`, as `estimate` writes them."""

import errno
import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

from estimators.registry import METHODS
from streamer import wire
from tests.support.analogue import detector_file
from tests.support.faulty_counts import sound, spoilt
from tests.support.recordings import record, scan
from tests.support.reports import Report
from tests.support.streams import draw

pytestmark = pytest.mark.usefixtures("no_overview")
BEAM_FIGURES = {"Mean λ", "Mean current", "Per pixel", "Excess b"}


def written():
    return json.loads(Path("out/summary.json").read_text()), Report(Path("out/report.html"))


def simulated(beamtrack, flags, *estimate):
    beamtrack("simulate", "--out", "a.mcap", "--seed", 1, *flags.split())
    beamtrack("estimate", "a.mcap", "--out", "out", *estimate)
    return written()


def first_number(text):
    return float(re.search(r"[-+]?[\d.]+", text.replace(",", "").replace("−", "-"))[0])


def test_a_sound_scan_has_its_images_to_scale_and_its_dose(beamtrack):
    settings = wire.ScanSettings("a", 60, 20, 40, 10.0, None, 2e-6, 5e-9, line_repeats=2)
    record(Path("a.mcap"), scan(draw(settings, frames=3), settings))
    beamtrack("estimate", "a.mcap", "--out", "out")
    _, report = written()
    assert report.text.index("No verdict against") < report.text.index("Images")
    for title, name in [("Estimate", "eta"), ("Total, denoised", "total_denoised")]:
        [picture], image = report.pictures(title), tifffile.imread(f"out/{name}-000002.tif")
        inside = (picture > 0) & (picture < 1)
        assert np.corrcoef(picture[inside], image[inside])[0, 1] > 0.99
    assert "100 nm" in report.text
    assert "width: 33.333%" in report.attributes("style")
    per_cm2 = 3 * 2 * 10 / 5e-7**2
    expected = {"Per pixel": 60, "Per area": per_cm2 / 1e14, "Mean yield": 3, "Mean current": 801}
    for label, value in expected.items():
        assert first_number(report.figures[label]) == pytest.approx(value, rel=0.05), label
    assert report.figures["Charge per area"].endswith("µC/cm²")


def test_it_needs_nothing_else_and_a_name_stays_text(beamtrack):
    name = '</title><script src="//a">"&amp; {{ 7*7 }} 花粉'
    settings = wire.ScanSettings(name, 16, 8, 20, 20.0)
    record(Path("a&b.mcap"), scan(draw(settings), settings))
    beamtrack("estimate", "a&b.mcap", "--out", "out")
    _, report = written()
    assert (report.figures["Name"], report.figures["Input"]) == (name, "a&b.mcap")
    assert "script" not in dict(report.elements)
    assert all(
        each.startswith("data:") for key in ("src", "href") for each in report.attributes(key)
    )
    assert not re.search(r"url\(|@import", Path("out/report.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_one(beamtrack, method):
    summary, report = simulated(beamtrack, "--size 16 --beam neon", "--method", method)
    assert report.figures["method"] == method
    assert len(report.pictures("Estimate")) == 1
    assert ("Mean λ" in report.figures) == bool(summary["beam"] and summary["beam"]["trusted"])
    assert not re.search(r"\b(nan|inf|None)\b", report.text)


@pytest.mark.parametrize("fault", ["baseline", "clipped"])
def test_a_figure_that_the_data_cannot_support_is_not_printed(beamtrack, fault):
    np.save("a.npy", spoilt(fault, sound()))
    beamtrack("estimate", "a.npy", "--dwell", 2e-6, "--out", "out", status=int(fault == "baseline"))
    summary, report = written()
    assert summary["verdicts"][0]["text"] in report.text
    assert not {*BEAM_FIGURES, "Mean yield"} & report.figures.keys()
    assert not report.attributes("d")
    assert "No grey scale" in report.text
    assert (summary["dose"], summary["emission"], summary["spectrum"]["density"]) == (
        None,
        None,
        [],
    )


def test_a_beam_that_was_only_assumed_is_marked_and_adds_no_dose(beamtrack):
    _, report = simulated(beamtrack, "--size 128 --n 20 --dose 6 --fault drop-out:0.5:0.75")
    left, right = map(int, re.match(r"M(\d+) 0H(\d+)", report.shapes("assumed stretch")).groups())
    assert_allclose([left, right], [5000, 7500], atol=150)
    assert report.figures["Per pixel"].startswith("at least")
    assert first_number(report.figures["Measured in"]) == pytest.approx(75, abs=2)


def test_a_waveform_has_its_detector(beamtrack, tmp_path):
    flags = "--size 32 --detector analogue --dose 5 --frames 2"
    _, report = simulated(beamtrack, flags, "--detector", detector_file(tmp_path))
    assert (report.figures["Source"], report.figures["Pulse width"]) == (
        "a detector file",
        "160 ns",
    )
    assert report.pictures("Total, denoised")


def test_hum_is_named_and_marked(beamtrack):
    flags = "--size 128 --n 20 --dose 6 --dwell-s 5e-5 --flyback 9 --frames 3 --current steady"
    summary, report = simulated(beamtrack, f"{flags} --hum 0.1")
    [hum] = summary["spectrum"]["features"]
    assert hum["kind"] == "mains"
    assert hum["text"] in report.text
    assert report.shapes("found dots").count("M") == 1
    assert report.text.count("counting noise") >= 4


def test_shifts_lag_and_excess_are_saved_and_reported(beamtrack):
    flags = "--size 96 --n 40 --dose 10 --frames 4 --shift 1 -2 --serpentine --lag 2 --excess 0.5"
    summary, report = simulated(beamtrack, f"{flags} --eta-range 1 4")
    table = np.genfromtxt("out/shifts.csv", delimiter=",", names=True)
    assert table.dtype.names[:5] == ("frame", "dy", "dx", "dy_sd", "dx_sd")
    assert_allclose([table["dy"], table["dx"]], np.outer([1, -2], table["frame"]), atol=0.4)
    assert summary["shifts"]["fields"][0]["dx"] == pytest.approx(table["dx"][3], abs=1e-4)
    expected = {"Down, dy": 3, "To the right, dx": -6, "Beam trails by": 2}
    for label, value in expected.items():
        assert first_number(report.figures[label]) == pytest.approx(value, abs=0.4), label
    excess = first_number(report.figures["Excess b"])
    assert excess == pytest.approx(summary["emission"]["excess"], abs=0.01)
    assert excess == pytest.approx(0.5, abs=0.15)
    assert summary["errors"]["total_denoised_rmse"] < summary["errors"]["total_rmse"]


def test_without_alignment_no_shift_is_claimed(beamtrack):
    summary, report = simulated(beamtrack, "--size 16 --frames 2", "--no-align")
    assert summary["shifts"] is None
    assert "without alignment" in report.text
    table = np.genfromtxt("out/shifts.csv", delimiter=",", names=True)
    assert table[["frame", "dy", "dx", "measured"]].tolist() == [(0, 0, 0, 0), (1, 0, 0, 0)]
    assert np.isnan([table["dy_sd"], table["dx_sd"]]).all()


def test_a_method_without_a_total_has_an_empty_table_of_shifts(beamtrack):
    simulated(beamtrack, "--size 16 --frames 2", "--method", "dt-nominal")
    [header] = Path("out/shifts.csv").read_text().splitlines()
    assert header.startswith("frame,dy,dx,")


def test_the_total_of_each_field_is_saved_and_shown(beamtrack):
    summary, report = simulated(beamtrack, "--size 96 --n 40 --dose 10 --frames 6 --new-field 3")
    fields = [(each["first_frame"], each["last_frame"]) for each in summary["shifts"]["fields"]]
    assert fields == [(0, 2), (3, 5)]
    assert first_number(report.figures["Per pixel"]) == pytest.approx(3 * 10, rel=0.2)
    for picture, frame in zip(report.pictures("Total"), (2, 5), strict=True):
        total, truth = (tifffile.imread(f"out/{n}-{frame:06}.tif") for n in ("total", "true_eta"))
        assert np.corrcoef([picture.ravel(), total.ravel(), truth.ravel()]).min() > 0.8


def test_a_report_that_cannot_be_written_costs_no_result(beamtrack, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("streamer.saving.report.document.write_whole", full)
    np.save("a.npy", sound())
    assert "report.html could not be written" in beamtrack("estimate", "a.npy", "--out", "out").err
    assert {"eta.tif", "summary.json"} <= {path.name for path in Path("out").iterdir()}
