import threading
import time

import pytest

from estimators import Options
from streamer.pipeline import Pipeline
from streamer.recording import Recording
from streamer.recording.recorder import Recorder
from streamer.recording.series import Series
from streamer.saving import disk_sink
from streamer.saving.disk_sink import DiskThread
from tests.support.recordings import scan
from tests.support.service import wait_until
from tests.support.streams import Collector, draw, feed


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(disk_sink, "_BEHIND_S", 0.001)


def test_a_hung_disk_costs_recorded_blocks_but_no_rows(tmp_path, monkeypatch):
    answering, write = threading.Event(), Series.write
    monkeypatch.setattr(
        Series, "write", lambda *args, **keys: answering.wait() and write(*args, **keys)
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


def test_a_patient_caller_loses_nothing_to_a_slow_disk():
    done, errors = [], []
    thread = DiskThread("test", 5000, failed=errors.append, finish=lambda: done.append("end"))
    for number in range(10):
        assert thread.submit(lambda k=number: (time.sleep(0.01), done.append(k)), 0, patient=True)
    thread.close()
    assert (done, errors) == ([*range(10), "end"], [])


def test_nothing_waits_for_ever_on_a_hung_disk(monkeypatch, caplog):
    monkeypatch.setattr(disk_sink, "_HUNG_S", 0.05)
    answering = threading.Event()
    thread = DiskThread("test", 1, failed=print, finish=lambda: None)
    try:
        assert thread.submit(answering.wait, 0)
        assert not thread.submit(answering.wait, 0, patient=True)
        thread.close()
    finally:
        answering.set()
    assert "the disk does not answer" in caplog.text
