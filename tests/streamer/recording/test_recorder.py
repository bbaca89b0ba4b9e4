import errno
import io
import json
import logging
import os
import sys
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from mcap.reader import make_reader

from estimators import Options
from streamer import wire
from streamer.common import clock, disk
from streamer.errors import UserError
from streamer.recording import Recording, RecordingError, RecordingWriter, series
from streamer.recording.reader import group_parts
from streamer.recording.recorder import Recorder
from tests.support.recordings import as_bytes, recorded, scan
from tests.support.service import live, serve, wait_until
from tests.support.streams import SMALL, WAVE, blocks, draw, raw_block, run_pipeline

LARGE = replace(SMALL, width=64, height=64, n=100)


def run_recorder(folder, messages, **keys):
    recorder = Recorder(folder, estimators=["hmm"], options=Options(variation=0.1), **keys)
    run_pipeline(messages, (), [recorder])
    assert recorder.status.state == "idle"
    return sorted(folder.iterdir())


def payloads(messages):
    return [bytes(frames[2]) for frames in messages if len(frames) == 3]


def stream_status(service):
    return json.loads(service.get("/api/status"))["stream"]


def rows_of(outputs):
    return sum(output.header["rows"] for output in outputs if output.topic == "rows.ar-map")


def test_each_scan_gets_a_file_of_its_accepted_messages_and_the_settings(tmp_path):
    first, second = scan(draw(), meta={"stage": [1, 2]}), scan(draw(seed=1))
    noise = [first[0], raw_block(n=1), [b"other", b""]]
    files = run_recorder(tmp_path, [*first[:3], *noise, *first[3:], *second])
    assert [recorded(path) for path in files] == [as_bytes(first), as_bytes(second)]
    manifest = Recording(files[0]).manifest
    assert manifest.estimators == ("hmm",)
    assert manifest.options == {"correlation": 0.999, "variation": 0.1, "align": True}


def test_a_long_scan_rolls_over_into_parts_that_read_as_one(tmp_path):
    messages = scan(draw(LARGE), LARGE)
    files = run_recorder(tmp_path, messages * 2, roll_bytes=40_000)
    parts, other = sorted(group_parts(files[::-1]))
    assert len(parts) == len(other) >= 3
    assert max(path.stat().st_size for path in files) < 60_000
    assert recorded(*parts) == as_bytes(messages)
    for path in parts:
        alone = Recording(path)
        assert list(alone)
        assert alone.damage == []
    holed = Recording(parts[0], *parts[2:])
    assert len(list(holed)) + holed.messages_lost == len(messages)
    assert "1 part(s) before it were not given" in holed.damage[0]


def test_a_part_that_a_kill_left_without_a_block_costs_the_others_nothing(tmp_path):
    messages = scan(draw(LARGE), LARGE)
    parts = run_recorder(tmp_path, messages, roll_bytes=40_000)
    RecordingWriter(stub := tmp_path / "next.mcap").abandon()
    recording = Recording(stub, *parts)
    assert [entry.frames for entry in recording] == as_bytes(messages)
    assert recording.damage == ["next.mcap: it holds no intact block"]
    with pytest.raises(RecordingError, match="holds no intact block"):
        Recording(stub)


def hand_over(recorder, messages, detector=None):
    """Call the recorder's hooks for one scan, as a pipeline would."""
    running, reader = SimpleNamespace(detector_text=detector, mistakes={}), wire.Reader()
    recorder.scan_started(running)
    for frames in messages:
        recorder.message_accepted(running, reader.read(frames), 0.0)
    recorder.scan_ended(running)


def test_every_part_of_a_waveform_keeps_its_samples_and_its_own_scans_detector(tmp_path):
    samples = np.random.default_rng(0).normal(0, 300, (8, WAVE.visits, WAVE.n)).astype("i2")
    waveform, counts = scan(samples, WAVE), scan(draw())
    recorder = Recorder(tmp_path, estimators=["auto"], options=Options(), roll_bytes=20_000)
    hand_over(recorder, waveform, "noise = 300.0")
    hand_over(recorder, counts)
    recorder.close()
    *parts, other = sorted(tmp_path.iterdir())
    assert len(parts) > 1
    assert (recorded(*parts), recorded(other)) == (as_bytes(waveform), as_bytes(counts))
    manifests = [Recording(path).manifest for path in (*parts, other)]
    found = [(manifest.format_version, manifest.detector) for manifest in manifests]
    assert found == [(2, "noise = 300.0")] * len(parts) + [(1, None)]


def test_a_scans_name_never_decides_where_its_file_goes(tmp_path):
    names = ["../outside", str(tmp_path / "absolute"), "C:\\NUL", "a\0\n", "..", "é" * 128]
    scans = [scan(draw(), replace(SMALL, scan=name[-128:])) for name in names]
    files = run_recorder(tmp_path / "in", [frames for each in scans for frames in each])
    assert sorted(tmp_path.rglob("*")) == [tmp_path / "in", *files]
    assert all(path.match("scan-*Z-000.mcap") for path in files)
    assert [recorded(path) for path in files] == list(map(as_bytes, scans))


def test_nothing_is_overwritten_when_the_clock_repeats_itself(tmp_path, monkeypatch):
    stopped = SimpleNamespace(now=lambda zone: datetime(2030, 1, 1, tzinfo=UTC))
    monkeypatch.setattr(series, "datetime", stopped)
    scans = [scan(draw(seed=seed)) for seed in range(3)]
    for messages in scans:
        files = run_recorder(tmp_path, messages)
    assert [recorded(path) for path in files] == list(map(as_bytes, scans))


def test_arrivals_have_the_right_date_after_the_computer_has_slept(tmp_path, monkeypatch):
    monkeypatch.setattr(clock, "_EPOCH", clock._EPOCH - 8 * 3600)
    files, before = series.FileSeries(tmp_path, series.Manifest(), 2**30), time.time()
    files.write(0, raw_block(), round(clock.now() * 1e9))
    files.close()
    [entry] = Recording(files.path)
    assert before - 60 < entry.arrival_ns / 1e9 < time.time() + 60


def test_a_folder_that_cannot_be_written_stops_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(UserError, match="give --record a folder"), live(record=tmp_path / "file/x"):
        pass


def test_a_killed_service_leaves_what_it_had_accepted(tmp_path):
    messages = blocks(LARGE, draw(LARGE))[:-1]  # the last of these only the timer can flush
    with serve(tmp_path / "log", "--estimator", "ar-map", "--record", tmp_path / "r") as service:
        before = time.time()
        for frames in messages:
            service.sender.forward(frames)
        [path] = wait_until(lambda: list((tmp_path / "r").iterdir()))
        wait_until(lambda: path.stat().st_size > 20_000 and len(recorded(path)) == len(messages))
        service.process.kill()
        service.process.wait()
    recording = Recording(path)
    entries = list(recording)
    assert payloads(entry.frames for entry in entries) == payloads(messages)
    assert all(before - 1 < entry.arrival_ns / 1e9 < time.time() + 1 for entry in entries)
    [finding] = recording.damage
    assert "truncated" in finding


def test_no_message_waits_more_than_a_quarter_second_to_be_flushed(tmp_path, monkeypatch):
    timer = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(series, "time", timer)
    files = series.FileSeries(tmp_path, series.Manifest(), 2**30)
    files.write(0, raw_block(), 0)
    timer.monotonic = lambda: 0.25
    files.tick()
    assert recorded(files.path) == [raw_block()]
    files.close()


class FillingFile(io.FileIO):
    room = 0

    def write(self, data):
        if not FillingFile.room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        written = super().write(data[: FillingFile.room])
        FillingFile.room -= written
        return written


def test_a_full_disk_is_loud_and_stops_only_the_recording(tmp_path, monkeypatch, caplog):
    def open_file(path, mode="r", *args, real=Path.open, **keys):
        if mode == "xb":
            return io.BufferedWriter(FillingFile(path, mode))
        return real(path, mode, *args, **keys)

    monkeypatch.setattr(Path, "open", open_file)
    FillingFile.room = 50_000
    messages = scan(draw(LARGE), LARGE)
    with live(record=tmp_path) as service:
        for failures in (1, 2):  # the disk fills in mid-scan, and is then full from the start
            outputs = service.run(messages)
            assert (rows_of(outputs), outputs[-1].header["missed"]) == (64, 0)
            wait_until(lambda n=failures: stream_status(service)["recorder_failures"] == n)
        health = service.subscribe("health").receive().header
        assert health["state"] == "recorder_failed"
        assert os.strerror(errno.ENOSPC) in health["reason"]
        metrics = service.get("/metrics")
        assert "beamtrack_recorder_failures_total 2.0" in metrics
        assert 'beamtrack_recorder_state{state="failed"} 1.0' in metrics
        service.get("/healthz")

        FillingFile.room = 2**30
        service.run(messages)
        wait_until(lambda: stream_status(service)["recorder"] == "idle")
    errors = [each.getMessage() for each in caplog.records if each.levelno == logging.ERROR]
    assert sum(f"{os.strerror(errno.ENOSPC)} in {tmp_path}" in line for line in errors) == 2
    cut, complete = (payloads(recorded(path)) for path in sorted(tmp_path.iterdir()))
    assert 0 < len(cut) < 64
    assert cut == complete[: len(cut)]
    assert complete == payloads(messages)


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_write_that_the_system_refuses_stops_only_the_recording_and_the_saving(tmp_path):
    import resource

    flags = ("--estimator", "ar-map", "--record", tmp_path / "r", "--save", tmp_path / "s")
    with serve(tmp_path / "log", *flags) as service:
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (15_000, 15_000))
        assert rows_of(service.run(scan(draw(LARGE), LARGE))) == 64
        for writer in ("recorder", "saver"):
            wait_until(lambda name=writer: stream_status(service)[name] == "failed")
        service.process.terminate()
        assert service.process.wait() == 0
    log = (tmp_path / "log").read_text()
    assert "ERROR Recording has stopped" in log
    assert "ERROR Saving frames has stopped" in log
    assert "Traceback" not in log
    assert recorded(*(tmp_path / "r").iterdir())
    assert not list((tmp_path / "s").rglob("*.tif*"))


def test_an_error_that_only_fsync_reports_stops_the_recording(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(disk, "synchronise", fail)
    monkeypatch.setattr(series, "_SYNC_S", 0)
    with live(record=tmp_path) as service:
        service.sender.forward(raw_block())
        wait_until(lambda: stream_status(service)["recorder"] == "failed")


def test_sparse_counts_shrink_at_least_threefold(tmp_path):
    settings = replace(LARGE, n=200)
    counts = draw(settings)
    [path] = run_recorder(tmp_path, scan(counts, settings, lossless=True))
    assert np.size(counts) / path.stat().st_size >= 3


@pytest.mark.parametrize(("lossless", "compression"), [(False, "lz4"), (True, "zstd")])
def test_late_blocks_of_a_sender_that_cannot_wait_are_compressed_in_a_hurry(
    tmp_path, lossless, compression
):
    messages = blocks(SMALL, draw(), lossless=lossless)  # they arrive in 1970
    (path,) = run_recorder(tmp_path, messages)
    assert payloads(recorded(path)) == payloads(messages)
    with path.open("rb") as file:
        chunks = make_reader(file).get_summary().chunk_indexes
    assert chunks[-1].compression == compression
