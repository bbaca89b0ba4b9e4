"""The summary and the report that follow each scan of `serve --save`."""

import json
import re
import threading
from dataclasses import replace

import numpy as np
import pytest

from estimators import Options
from estimators.health.verdicts import Verdict
from streamer import wire
from streamer.cli import main
from streamer.pipeline import Pipeline
from streamer.saving.report import writer
from streamer.saving.saver import FrameSaver
from tests.support.recordings import record, scan
from tests.support.reports import Report
from tests.support.service import live, wait_until
from tests.support.streams import SMALL, blocks, draw, feed, run_pipeline

SCAN = wire.ScanSettings("test", 64, 48, 40, dose=10.0, dwell_s=2e-6, pixel_size_m=5e-9)


def saved(folder):
    [path] = folder.glob("*/report.html")
    return json.loads(path.with_name("summary.json").read_text()), Report(path)


def test_the_service_and_estimate_report_the_same_of_one_scan(tmp_path):
    counts = draw(SCAN, frames=3)
    with live(save=tmp_path / "live", estimators=("auto",)) as service:
        service.run(scan(counts, SCAN, visits=100))
    record(tmp_path / "a.mcap", scan(counts, SCAN))
    assert main(["estimate", str(tmp_path / "a.mcap"), "--out", str(tmp_path / "file/out")]) == 0
    (summary, report), (expected, from_file) = saved(tmp_path / "live"), saved(tmp_path / "file")
    assert summary.pop("started")
    assert summary.items() <= expected.items()
    assert report.figures.items() <= from_file.figures.items()
    assert report.attributes("src") == from_file.attributes("src")
    assert report.attributes("d") == from_file.attributes("d")
    [table] = tmp_path.glob("live/*/shifts.csv")
    assert table.read_text() == (tmp_path / "file/out/shifts.csv").read_text()
    assert len(list(tmp_path.glob("live/*/auto/total_denoised-*.tif"))) == 3


def test_without_alignment_each_frame_is_listed_as_not_measured(tmp_path):
    messages = scan(draw(frames=3))
    run_pipeline(messages, ("ar-map", "auto"), [FrameSaver(tmp_path)], align=False)
    [path] = tmp_path.glob("*/shifts.csv")
    table = np.genfromtxt(path, delimiter=",", names=True)
    assert table[["frame", "dy", "dx", "measured"]].tolist() == [(k, 0, 0, 0) for k in range(3)]
    assert np.isnan(table["dy_sd"]).all()


def test_the_current_is_right_under_dose_control(tmp_path):
    """A steady beam of 0.801 pA, with the dwell halved for the second frame."""
    messages = blocks(SCAN, draw(SCAN))
    messages += blocks(SCAN, draw(replace(SCAN, dose=5.0), seed=1), first_frame=1, dwell_scale=0.5)
    messages.append(wire.encode_end("test"))
    run_pipeline(messages, ("auto",), [FrameSaver(tmp_path)])
    summary, report = saved(tmp_path)
    beam = summary["beam"]
    assert "time of scanning" not in report.text
    assert beam["mean"] == pytest.approx(7.5, rel=0.03)
    assert 1e12 * beam["current_a"] == pytest.approx(0.801, rel=0.03)


def test_the_worst_verdict_comes_first(tmp_path, monkeypatch):
    found = [
        Verdict.general("caveat", "a slight thing"),
        Verdict.general("no_signal", "a grave one"),
    ]
    monkeypatch.setattr("streamer.saving.saver.verdicts_on", lambda *_: found)
    run_pipeline(scan(draw()), sinks=[FrameSaver(tmp_path)])
    text = saved(tmp_path)[1].text
    assert text.index("a grave one") < text.index("a slight thing")


def test_an_aborted_scan_says_so_and_shows_what_is_missing(tmp_path):
    end = wire.encode_end("test", "aborted", "<b>stage</b> hit its limit")
    run_pipeline([*blocks(SCAN, draw(SCAN))[:30], end], sinks=[FrameSaver(tmp_path)])
    _, report = saved(tmp_path)
    assert report.figures["End"] == "aborted by the sender: <b>stage</b> hit its limit"
    assert "losing_data in frame 0" in report.text
    [picture] = report.pictures("Estimate")
    assert np.isnan(picture).any(axis=1).tolist() == [False] * 30 + [True] * 18


def test_a_scan_without_an_image_has_a_report_that_says_why(tmp_path):
    run_pipeline(scan(draw(), replace(SMALL, dose=None)), sinks=[FrameSaver(tmp_path)])
    summary, report = saved(tmp_path)
    assert [verdict["state"] for verdict in summary["verdicts"]] == ["cannot_estimate"]
    assert "ar-map could not run" in report.text
    assert not report.attributes("src")
    assert not {"Mean λ", "Per pixel", "Mean yield"} & report.figures.keys()


@pytest.mark.parametrize("name", ["dose", "dwell_s", "pixel_size_m"])
@pytest.mark.parametrize("value", [5e-324, 1.7e308])
def test_absurd_settings_still_get_a_report(tmp_path, name, value):
    messages = scan(draw(frames=2), replace(SMALL, **{name: value}))
    run_pipeline(messages, ("auto",), [FrameSaver(tmp_path)])
    assert not re.search(r"\b(nan|inf|None)\b", saved(tmp_path)[1].text)


def test_the_total_comes_from_the_first_estimator_that_makes_one(tmp_path):
    run_pipeline(scan(draw(frames=2)), ("ar-map", "auto"), [FrameSaver(tmp_path)])
    summary, report = saved(tmp_path)
    assert (summary["method"], summary["total_method"]) == ("ar-map", "auto")
    assert "Frames 0 to 1 together, by auto" in report.text


def test_the_report_has_its_images_although_their_files_were_taken_away(tmp_path):
    saver = FrameSaver(tmp_path)
    pipeline, messages = Pipeline(["ar-map"], Options(), [saver]), scan(draw())
    feed(pipeline, messages[:-1])
    pipeline.flush()
    wait_until(lambda: len(list(tmp_path.rglob("*.tif"))) == 4)
    for path in list(tmp_path.rglob("*.tif")):
        path.unlink()
    feed(pipeline, messages[-1:])
    pipeline.close()
    assert saved(tmp_path)[1].pictures("Estimate")[0].std() > 0.1


def test_a_report_that_hangs_holds_up_no_later_scan(tmp_path, monkeypatch, caplog):
    answering, write = threading.Event(), writer.write_document
    monkeypatch.setattr(writer, "write_document", lambda *args: answering.wait() and write(*args))
    monkeypatch.setattr(writer, "_QUEUE_BYTES", 2.5 * writer._RESULT_BYTES)
    saver = FrameSaver(tmp_path)
    pipeline = Pipeline(["ar-map"], Options(), [saver])
    try:
        for name in "abcd":
            feed(pipeline, scan(draw(), replace(SMALL, scan=name)))
        wait_until(lambda: not saver.status.queued_bytes)
        assert len(list(tmp_path.glob("*/summary.json"))) == 4
        assert len(list(tmp_path.glob("*/ar-map/eta-000000.tif"))) == 4
    finally:
        answering.set()
        pipeline.close()
    assert (saver.status.skipped, saver.status.state) == (0, "idle")
    assert len(list(tmp_path.glob("*/report.html"))) == 2
    assert "gets no report" in caplog.text


def test_a_busy_service_puts_off_the_report(tmp_path):
    asked, quiet = [], threading.Event()
    saver = FrameSaver(tmp_path, busy=lambda: asked.append(1) or not quiet.is_set())
    pipeline = Pipeline(["ar-map"], Options(), [saver])
    feed(pipeline, scan(draw()))
    wait_until(lambda: len(asked) > 1)
    assert not list(tmp_path.rglob("report.html*"))
    quiet.set()
    wait_until(lambda: list(tmp_path.rglob("report.html")))
    pipeline.close()


@pytest.mark.parametrize("step", ["writer.write_document", "result.ScanResult.write_summary"])
def test_a_report_that_fails_loses_nothing_else(tmp_path, monkeypatch, caplog, step):
    monkeypatch.setattr(f"streamer.saving.report.{step}", lambda *_: 1 / 0)
    saver = FrameSaver(tmp_path)
    run_pipeline(scan(draw(frames=2))[:-3], sinks=[saver])
    assert len(list(tmp_path.rglob("eta-*.tif"))) == 2
    assert list(tmp_path.glob("*/verdicts.json"))
    assert saver.status.state == "idle"
    assert "report could not be written" in caplog.text
