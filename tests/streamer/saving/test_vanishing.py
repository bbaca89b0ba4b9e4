"""Folders that are deleted or moved in mid-scan, as by a sync client or a tidy-up."""

import os
import shutil
import sys

import numpy as np
import pytest
import tifffile

from estimators import Options
from streamer.pipeline import Pipeline
from streamer.recording import series
from streamer.recording.recorder import Recorder
from streamer.saving.saver import FrameSaver
from tests.support.recordings import as_bytes, recorded, scan
from tests.support.service import live, wait_until
from tests.support.streams import SMALL, WAVE, draw, feed, run_pipeline

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows protects open files")

COUNTS = as_bytes(scan(draw(frames=2)))
WAVEFORM = as_bytes(scan(draw(frames=2).astype("i2"), WAVE))
MISHAPS = {
    "folder deleted": shutil.rmtree,
    "folder moved": lambda folder: folder.rename(folder.with_name("elsewhere")),
    "files deleted": lambda folder: [p.unlink() for p in list(folder.rglob("*")) if p.is_file()],
}


def interrupted(sink, mishap, after):
    """Run `COUNTS`, with the mishap once so many messages are on the disk."""
    pipeline = Pipeline(["ar-map"], Options(), [sink])
    feed(pipeline, COUNTS[:after])
    pipeline.flush()
    wait_until(lambda: not sink.status.queued_bytes)
    mishap(sink.folder)
    feed(pipeline, COUNTS[after:])
    pipeline.close()
    return sink.status


def test_health_says_so_and_the_rest_is_recorded(tmp_path):
    with live(record=tmp_path / "scans") as service:
        for frames in COUNTS[:4]:
            service.sender.forward(frames)
        wait_until(lambda: service.stats.visits == 4 * SMALL.width)
        wait_until(lambda: any(path.stat().st_size > 1000 for path in tmp_path.rglob("*.mcap")))
        shutil.rmtree(tmp_path / "scans")
        wait_until(lambda: service.service.status()["state"] == "recorder_failed")
        assert "was deleted or moved" in service.service.status()["reason"]
        service.run(COUNTS[4:])
    kept = recorded(*tmp_path.glob("scans/*.mcap"))
    assert [frames[-1] for frames in kept[-13:]] == [frames[-1] for frames in COUNTS[4:]]


@pytest.mark.parametrize("messages", [COUNTS, WAVEFORM], ids=["counts", "waveform"])
@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_recording_goes_on_in_its_next_part(tmp_path, monkeypatch, mishap, messages):
    monkeypatch.setattr(series, "_FLUSH_S", 0)
    gone, folder = [], tmp_path / "scans"
    files = series.FileSeries(folder, series.Manifest(), 2**30, gone.append)
    files.write(0, messages[0], 0)
    first = files.path
    MISHAPS[mishap](folder)
    files.tick()
    for number, frames in enumerate(messages[1:], 1):
        files.write(number, frames, 0)
    files.close()
    assert gone == [first]
    assert recorded(*folder.iterdir()) == messages[1:]
    if mishap == "folder moved":
        assert recorded(*tmp_path.rglob("*.mcap")) == messages


def test_a_recording_that_vanishes_just_before_its_end_is_missed_too(tmp_path):
    recorder = Recorder(tmp_path / "scans", estimators=[], options=Options())
    status = interrupted(recorder, shutil.rmtree, -1)
    assert (status.state, status.failures) == ("failed", 1)


@pytest.mark.parametrize("mishap", MISHAPS)
def test_saving_reports_the_loss_and_keeps_the_later_frames(tmp_path, mishap):
    status = interrupted(FrameSaver(tmp_path / "frames"), MISHAPS[mishap], 4)
    assert status.state == "failed"
    assert "was deleted or moved" in status.error
    [path] = tmp_path.glob("frames/*/ar-map/eta-000001.tif")
    np.testing.assert_array_equal(tifffile.imread(path), run_pipeline(COUNTS).values()[8:])
    assert (path.parents[1] / "scan.json").is_file()


def test_a_drive_that_gives_files_no_lasting_number_raises_no_alarm(tmp_path, monkeypatch):
    monkeypatch.setattr(os.path, "samestat", lambda *_: False)
    monkeypatch.setattr(series, "_FLUSH_S", 0)
    recorder = Recorder(tmp_path, estimators=[], options=Options())
    assert interrupted(recorder, lambda folder: None, 4).state == "idle"
    [path] = tmp_path.iterdir()
    assert recorded(path) == COUNTS
