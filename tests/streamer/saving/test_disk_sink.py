import threading
import time

import numpy as np
import pytest
import tifffile
import zmq

from estimators import Options
from streamer.pipeline import Pipeline
from streamer.recording import Recording
from streamer.recording.recorder import Recorder
from streamer.recording.series import FileSeries
from streamer.saving import disk_sink, disk_thread
from streamer.saving.disk_thread import DiskThread
from streamer.saving.saver import FrameSaver
from tests.support.recordings import as_bytes, recorded, scan
from tests.support.service import live, raw_socket, until_end, wait_until
from tests.support.streams import Collector, draw, feed, run_pipeline


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(disk_thread, "_BEHIND_S", 0.001)


def test_a_hung_disk_costs_recorded_blocks_but_no_rows(tmp_path, monkeypatch):
    answering, write = threading.Event(), FileSeries.write
    monkeypatch.setattr(
        FileSeries, "write", lambda *args, **keys: answering.wait() and write(*args, **keys)
    )
    monkeypatch.setattr(disk_sink, "_QUEUE_BYTES", 8000)
    recorder, collector = Recorder(tmp_path, estimators=[], options=Options()), Collector()
    pipeline = Pipeline(["ar-map"], Options(), [recorder, collector])
    messages = scan(draw())
    try:
        feed(pipeline, messages[:-2])
        status = recorder.status
    finally:
        answering.set()
    wait_until(lambda: not recorder.status.queued_bytes)
    feed(pipeline, messages[-2:])
    pipeline.close()

    assert len(collector.values()) == 8
    assert (status.state, status.skipped, status.failures) == ("failed", 4, 1)
    assert "too slow or has hung" in status.error
    assert status.queued_bytes <= 8000
    recording = Recording(*tmp_path.iterdir())
    assert (len(list(recording)), recording.messages_lost) == (5, 4)


@pytest.fixture
def slow_disk(monkeypatch):
    """Each job takes far longer than a sender that cannot wait is given, and fills the queue."""

    def slowly(*args, write=disk_sink.DiskSink._write):
        time.sleep(0.01)
        write(*args)

    monkeypatch.setattr(disk_sink.DiskSink, "_write", slowly)
    monkeypatch.setattr(disk_sink, "_QUEUE_BYTES", 1)


def assert_all_kept(folder, messages):
    assert recorded(*folder.glob("*.mcap")) == as_bytes(messages)
    assert np.isfinite(tifffile.imread(next(folder.rglob("eta-000000.tif")))).all()


def test_blocks_that_say_lossless_wait_for_a_slow_disk(tmp_path, slow_disk):
    messages = scan(draw(), lossless=True)
    sinks = [Recorder(tmp_path, estimators=[], options=Options()), FrameSaver(tmp_path)]
    run_pipeline(messages, sinks=sinks)
    assert_all_kept(tmp_path, messages)
    assert [sink.status.state for sink in sinks] == ["idle", "idle"]


def test_a_plain_push_socket_waits_for_a_slow_disk(tmp_path, slow_disk):
    messages = scan(draw())
    with (
        live(input_type="pull", record=tmp_path, save=tmp_path) as service,
        raw_socket(zmq.PUSH) as push,
    ):
        subscriber = service.subscriber
        push.connect(service.input)
        for frames in messages:
            push.send_multipart(frames)
        until_end(subscriber)
    assert_all_kept(tmp_path, messages)


def test_the_end_of_a_scan_is_recorded_although_the_queue_is_full(tmp_path, slow_disk):
    first, *_, end = scan(draw())
    recorder = Recorder(tmp_path, estimators=[], options=Options())
    run_pipeline([first, end], (), [recorder])
    assert recorded(*tmp_path.iterdir()) == as_bytes([first, end])
    assert recorder.status.state == "idle"


def test_a_patient_caller_loses_nothing_to_a_slow_disk():
    done, errors = [], []
    thread = DiskThread("test", 5000, failed=errors.append, finish=lambda: done.append("end"))
    for number in range(10):
        assert thread.submit(lambda k=number: (time.sleep(0.01), done.append(k)), 0, patient=True)
    thread.close()
    assert (done, errors) == ([*range(10), "end"], [])


def test_nothing_waits_for_ever_on_a_hung_disk(monkeypatch, caplog):
    monkeypatch.setattr(disk_thread, "_HUNG_S", 0.05)
    answering = threading.Event()
    thread = DiskThread("test", 1, failed=print, finish=lambda: None)
    try:
        assert thread.submit(answering.wait, 0)
        assert not thread.submit(answering.wait, 0, patient=True)
        thread.close()
    finally:
        answering.set()
    assert "the disk does not answer" in caplog.text
