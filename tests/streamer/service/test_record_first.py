"""What arrives reaches the disk, whatever the estimators are doing. Over real sockets."""

import json
import threading
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import zmq

from streamer import wire
from streamer.recording import Recording
from streamer.recording.series import FileSeries
from streamer.service import supervisor
from streamer.service.service import ServiceFailed
from streamer.sink import Sink
from tests.support.recordings import as_bytes
from tests.support.service import PATIENCE_S, Brake, fetch, live, raw_socket, wait_until
from tests.support.streams import SMALL, Collector, blocks, draw, run_pipeline

SCAN = replace(SMALL, width=64, height=16, n=1024)  # a frame is 1 MiB
FRAMES = 12
MESSAGES = [*blocks(SCAN, draw(SCAN, frames=FRAMES)), wire.encode_end(SCAN.scan, frames=FRAMES)]
VISITS = FRAMES * SCAN.visits


@contextmanager
def instrument(service):
    """A plain publisher. Its queue has no limit, so that a busy machine loses nothing."""
    with raw_socket(zmq.XPUB, sndhwm=0) as publisher:
        publisher.connect(service.input)
        publisher.recv()  # the subscription

        def send(messages):
            for message in messages:
                publisher.send_multipart(message)

        yield send


def on_disk(folder):
    return [entry.frames for entry in Recording(*sorted(folder.glob("*.mcap")))]


def stall(service, brake, send):
    brake.open.clear()
    send(MESSAGES[:1])
    wait_until(lambda: service.stats.visits)


def written(service):
    """Wait for the recording to be closed."""
    wait_until(lambda: service.stats.blocks == len(MESSAGES) - 1)
    wait_until(lambda: service.service.status()["stream"]["recorder_bytes"])
    wait_until(lambda: service.service.status()["stream"]["recorder"] == "idle")


@pytest.mark.parametrize("backlog", [0.01, 3])
def test_a_stalled_estimator_costs_the_recording_nothing_and_skips_ahead(tmp_path, backlog):
    brake, collector, scans = Brake(), Collector(), tmp_path / "scans"
    options = {"record": scans, "save": tmp_path / "saved", "backlog": backlog}
    with live(sinks=[brake, collector], **options) as service, instrument(service) as send:
        subscriber = service.subscribe("end")
        stall(service, brake, send)
        send(MESSAGES[1:])
        written(service)
        assert on_disk(scans) == as_bytes(MESSAGES)
        wait_until(lambda: service.stats.backlog_bytes < backlog * 2**20 + 2**18)
        wait_until(lambda: service.service.status()["raised"]["not_estimated"])
        raised = service.service.status()["raised"]
        assert (raised["overloaded"], raised["losing_data"]) == (1, 0)

        brake.open.set()
        end = subscriber.receive().header
        assert (end["missed"], end["received"] + end["not_estimated"]) == (0, VISITS)
        assert service.metric("beamtrack_pixels_not_estimated_total") == end["not_estimated"] > 0
        assert service.metric("beamtrack_pixels_missed_total") == 0
        assert collector.batches[-1].frame == FRAMES - 1

    (told,) = (text for text in end["warnings"] if "not estimated live" in text)
    (summary,) = (tmp_path / "saved").glob("*/summary.json")
    saved = json.loads(summary.read_text("utf-8"))
    assert told in " ".join(saved["warnings"])
    assert (saved["visits_missed"], saved["visits_not_estimated"]) == (0, end["not_estimated"])
    assert "Recorded, but not estimated" in summary.with_name("report.html").read_text("utf-8")


def test_after_a_skip_rows_are_those_of_a_stream_that_lost_the_same_blocks(tmp_path):
    brake, collector = Brake(), Collector()
    with live(sinks=[brake, collector], record=tmp_path, backlog=3) as service:
        with instrument(service) as send:
            stall(service, brake, send)
            send(MESSAGES[1:])
            written(service)
        wait_until(lambda: service.stats.not_estimated)
        brake.open.set()
        wait_until(lambda: collector.ended)
    rows = {
        batch.frame * SCAN.height + index // SCAN.width
        for batch in collector.batches
        for index in range(batch.index, batch.index + batch.histograms.visits, SCAN.width)
    }
    lossy = run_pipeline([*(MESSAGES[row] for row in sorted(rows)), MESSAGES[-1]])
    assert lossy.ended[0].missed == collector.ended[0].not_estimated
    for name in ("eta", "lam"):
        found = collector.values("rows.ar-map", name)
        np.testing.assert_array_equal(found, lossy.values("rows.ar-map", name))


def test_a_stall_within_the_backlog_costs_no_row(tmp_path):
    brake = Brake()
    with live(sinks=[brake], record=tmp_path) as service, instrument(service) as send:
        subscriber = service.subscribe("end")
        stall(service, brake, send)
        send(MESSAGES[1:])
        written(service)
        assert service.service.status()["state"] != "idle"
        brake.open.set()
        end = subscriber.receive().header
    assert (end["received"], end["missed"], end["not_estimated"]) == (VISITS, 0, 0)


def test_a_loss_while_the_backlog_grows_makes_the_estimators_skip_sooner(tmp_path, monkeypatch):
    monkeypatch.setattr("streamer.service.receiver._REUSED_BYTES", 2 * 2**20)
    brake = Brake()
    with live(sinks=[brake], record=tmp_path) as service, instrument(service) as send:
        subscriber = service.subscribe("end")
        stall(service, brake, send)
        send(MESSAGES[1:100])
        wait_until(lambda: service.stats.backlog_bytes > 6 * 2**20)
        assert not service.stats.not_estimated
        send(MESSAGES[101:])
        wait_until(lambda: service.stats.not_estimated)
        brake.open.set()
        end = subscriber.receive().header
    assert end["missed"] == SCAN.width
    assert end["received"] + end["not_estimated"] == VISITS - SCAN.width


def test_a_sender_that_can_wait_is_held_back_rather_than_skipped(tmp_path):
    with live(sinks=[Brake(0.001)], record=tmp_path, backlog=0.5) as service:
        subscriber = service.subscribe("end")
        for message in blocks(SCAN, draw(SCAN, frames=4)):
            service.sender.forward(message)
        service.sender.end(SCAN.scan)
        end = subscriber.receive().header
    assert (end["received"], end["not_estimated"]) == (4 * SCAN.visits, 0)


def test_what_was_skipped_counts_as_missed_if_the_recording_then_fails(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    brake = Brake()
    with live(sinks=[brake], record=tmp_path, backlog=3) as service, instrument(service) as send:
        subscriber = service.subscribe("end")
        stall(service, brake, send)
        send(MESSAGES[1:-2])
        wait_until(lambda: service.stats.not_estimated)
        monkeypatch.setattr(FileSeries, "write", full)
        send(MESSAGES[-2:])
        wait_until(lambda: service.service.status()["stream"]["recorder"] == "failed")
        brake.open.set()
        end = subscriber.receive().header
    assert (end["not_estimated"], end["received"] + end["missed"]) == (0, VISITS)
    assert end["missed"] > 0


def test_a_stalled_disk_delays_no_row_and_loses_nothing(tmp_path, monkeypatch):
    free, write = threading.Event(), FileSeries.write
    monkeypatch.setattr("streamer.saving.disk_sink._QUEUE_BYTES", 2**20)
    monkeypatch.setattr(
        FileSeries, "write", lambda *a, **k: free.wait(PATIENCE_S) and write(*a, **k)
    )
    with live(record=tmp_path) as service, instrument(service) as send:
        subscriber = service.subscribe("end")
        send(MESSAGES)
        assert subscriber.receive().header["received"] == VISITS
        free.set()
    assert on_disk(tmp_path) == as_bytes(MESSAGES)


def test_a_failed_worker_stops_the_service_only_once_the_scan_is_recorded(tmp_path):
    class Broken(Sink):
        def block_processed(self, scan, batch):
            raise ZeroDivisionError("staged")

    def use():
        with live(sinks=[Broken()], record=tmp_path) as service, instrument(service) as send:
            send(MESSAGES[:1])
            wait_until(lambda: service.stats.failure)
            seen.extend(fetch(service.url + path)[0] for path in ("/healthz", "/readyz"))
            seen.append(service.service.status()["state"])
            send(MESSAGES[1:])
            wait_until(lambda: not service.service.running)
            seen.append(service.stats.missed)

    seen = []
    with pytest.raises(ServiceFailed, match="staged"):
        use()
    assert seen == [200, 503, "cannot_estimate", 0]
    assert on_disk(tmp_path) == as_bytes(MESSAGES)


def test_a_stuck_worker_stops_the_service_only_once_the_scan_is_recorded(tmp_path, monkeypatch):
    def use():
        with live(sinks=[brake], record=tmp_path) as service, instrument(service) as send:
            stall(service, brake, send)
            monkeypatch.setattr(supervisor, "STUCK_S", 0.0)
            wait_until(lambda: service.service.status()["stream"]["last_block_age_s"] > 0.3)
            send(MESSAGES[1:])
            wait_until(lambda: not service.service.running)

    brake = Brake()
    with pytest.raises(ServiceFailed, match="stuck"):
        use()
    brake.open.set()
    assert on_disk(tmp_path) == as_bytes(MESSAGES)


def test_hurrying_to_stop_abandons_only_the_estimate(tmp_path):
    brake = Brake()
    with live(sinks=[brake], record=tmp_path) as service, instrument(service) as send:
        subscriber = service.subscribe("end")
        stall(service, brake, send)
        send(MESSAGES[1:-1])
        wait_until(lambda: service.stats.blocks == len(MESSAGES) - 1)
        service.service.stop()
        service.service.stop()
        wait_until(lambda: service.stats.not_estimated)
        brake.open.set()
        end = subscriber.receive().header
    assert (end["missed"], end["received"] + end["not_estimated"]) == (0, VISITS)
    assert on_disk(tmp_path) == as_bytes(MESSAGES[:-1])


@pytest.mark.parametrize("estimator", ["auto", "hmm"])
def test_scans_that_are_skipped_whole_still_end(tmp_path, estimator):
    brake, names = Brake(), [f"scan {number}" for number in range(6)]
    options = {"record": tmp_path / "scans", "save": tmp_path / "saved", "backlog": 1}
    with (
        live(sinks=[brake], estimators=(estimator,), **options) as service,
        instrument(service) as send,
    ):
        subscriber = service.subscribe("end")
        stall(service, brake, send)
        send([wire.encode_end(SCAN.scan, "aborted")])
        for name in names:
            send([*blocks(replace(SCAN, scan=name), draw(SCAN)), wire.encode_end(name)])
        wait_until(lambda: service.stats.not_estimated >= 4 * SCAN.visits)
        brake.open.set()
        _, *ends = (subscriber.receive().header for _ in range(7))
    assert [end["scan"] for end in ends] == names
    assert {end["received"] + end["not_estimated"] for end in ends} == {SCAN.visits}
    assert ends[1]["received"] == 0
    assert len(list((tmp_path / "scans").glob("*.mcap"))) == 7
