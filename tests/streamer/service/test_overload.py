"""A sender that outruns the service, and a subscriber that stalls, over real sockets."""

from dataclasses import replace

import pytest
import zmq

from streamer import wire
from streamer.client import Output, Sender
from streamer.pipeline.stats import StreamStats
from streamer.service import shedding
from streamer.sink import Sink
from tests.support.service import (
    ANY_PORT,
    PATIENCE_S,
    Brake,
    live,
    raw_socket,
    until_end,
    wait_until,
)
from tests.support.streams import SMALL, blocks, draw

SCAN = replace(SMALL, width=64, height=4, n=1024)
COUNTS = draw(SCAN)[0]
BLOCK_BYTES = COUNTS.nbytes
BUDGET_MB = 2
QUEUED_MESSAGES = 64  # in a Sender, as docs/reference/reliability.md says


def frame(number, **keys):
    return wire.encode_block(SCAN, COUNTS, frame=number, index=0, **keys)


class Watch(Sink):
    """Notes the worst that the service's own figures say."""

    def __init__(self):
        self.stats, self.backlog, self.shed_before_loss, self.shed = StreamStats(), 0, False, False

    def block_processed(self, scan, batch):
        self.backlog = max(self.backlog, self.stats.backlog_bytes)
        self.shed |= self.stats.shedding
        self.shed_before_loss |= self.stats.shedding and not self.stats.missed


@pytest.fixture
def watch(monkeypatch):
    monkeypatch.setattr(shedding, "PATIENCE_S", 0.02)
    return Watch()


def send_until_held_back(sender):
    """Only a time-out with the sender's whole queue in use is back-pressure, and not a stall."""
    sender.timeout, sent = 0.1, 0
    while sent < 2000:
        try:
            sender.send(SCAN, COUNTS, frame=sent, index=0)
            sent += 1
        except TimeoutError:
            if sent >= QUEUED_MESSAGES:
                sender.timeout = PATIENCE_S
                return sent
    raise AssertionError("the sender was never held back")


@pytest.mark.parametrize("kind", ["sub", "pull"])
@pytest.mark.parametrize("binds", [False, True])
def test_a_lossless_sender_is_held_back_and_loses_nothing(watch, kind, binds):
    brake, push = Brake(0.002), kind == "pull"
    options = {"input_type": kind, "backlog": BUDGET_MB, "sinks": [brake, watch]}
    with Sender(ANY_PORT, push=push) as bound:
        options |= {} if binds else {"input": bound.endpoint, "input_bind": False}
        with live(**options) as service:
            watch.stats, subscriber = service.stats, service.subscribe("end")
            with Sender(service.input, bind=False, push=push) if binds else bound as sender:
                assert sender.wait(PATIENCE_S)
                brake.open.clear()
                sent = send_until_held_back(sender)
                brake.open.set()
                sender.end("test")  # and leaves at once, with its queue still full
            end = subscriber.receive().header
    assert (end["received"], end["missed"]) == (sent * SCAN.visits, 0)
    assert 0 < watch.backlog < BUDGET_MB * 2**20 + 2 * BLOCK_BYTES
    assert not watch.shed


def test_a_push_socket_is_known_to_be_lossless_without_saying_so(watch):
    options = {"input_type": "pull", "backlog": BUDGET_MB, "sinks": [Brake(0.01), watch]}
    with live(**options) as service, raw_socket(zmq.PUSH) as push:
        watch.stats, subscriber = service.stats, service.subscribe("end")
        push.connect(service.input)
        for message in [*map(frame, range(40)), wire.encode_end("test")]:
            push.send_multipart(message)
        assert subscriber.receive().header["received"] == 40 * SCAN.visits
    assert not watch.shed


def test_from_a_plain_publisher_every_lost_pixel_is_counted_and_health_says_so(watch):
    brake = Brake(0.02)
    with (
        live(estimators=("auto",), backlog=BUDGET_MB, sinks=[brake, watch]) as service,
        raw_socket(zmq.XPUB, sndhwm=32) as publisher,
    ):
        watch.stats, subscriber, sent = service.stats, service.subscribe("end"), 0
        publisher.connect(service.input)
        publisher.recv()

        def send(count):
            nonlocal sent
            for _ in range(count):
                publisher.send_multipart(frame(sent))
                sent += 1

        def shedding_with_nothing_lost():
            """Keep the backlog over a quarter full, and far short of what ZeroMQ would drop."""
            send(8 - (sent - service.stats.visits // SCAN.visits))
            return watch.shed

        def overloaded():
            send(2)
            return service.service.status()["state"] == "overloaded" and service.stats.missed

        wait_until(shedding_with_nothing_lost)
        wait_until(overloaded)
        brake.delay = 0.0
        wait_until(lambda: not service.stats.shedding and not service.stats.backlog_bytes)
        frames = sent
        wait_until(
            lambda: (
                publisher.send_multipart(wire.encode_end("test", frames=frames))
                or service.stats.rejected["unknown_scan"]
            )
        )
        end = subscriber.receive().header
        assert end["received"] + end["missed"] == frames * SCAN.visits
        assert service.metric("beamtrack_pixels_missed_total") == end["missed"] > 0
    assert watch.backlog < BUDGET_MB * 2**20 + 2 * BLOCK_BYTES
    assert watch.shed_before_loss


def test_an_undeclared_lossless_sender_stops_the_shedding_by_leaving_no_gap():
    stats = StreamStats(backlog_budget=100, backlog_bytes=100, backlog_full=True, senders=1)
    shedder, history = shedding.Shedder(stats), []
    for now, visits, gaps in [(0, 0, 0), (1, 0, 0), (2, 0, 0), (3, 2**19, 0), (4, 2**20, 1)]:
        stats.visits, stats.gaps = visits, gaps
        shedder.update(now, promised_lossless=False)
        history.append(stats.shedding)
    assert history == [False, True, True, False, True]


@pytest.mark.parametrize(("growth", "sheds"), [(-30, False), (0, True), (20, True), (100, False)])
def test_work_is_shed_only_where_that_could_save_counts(growth, sheds):
    stats = StreamStats(backlog_budget=1000, backlog_bytes=400, senders=1)
    shedder = shedding.Shedder(stats)
    for now in range(4):
        stats.bytes, stats.backlog_bytes, stats.last_arrival = 100 * now, 400 + growth * now, now
        shedder.update(now, promised_lossless=False)
    assert stats.shedding == sheds
    stats.not_estimated = 1
    shedder.update(now, promised_lossless=False)
    assert stats.shedding
    shedder.update(now + 1, promised_lossless=False)  # the sender has fallen silent
    assert not stats.shedding


def test_a_stalled_subscriber_slows_nobody_and_is_not_queued_for_without_end():
    settings = replace(SMALL, width=4096, height=64, n=2, dose=2.0)
    counts = draw(settings)
    with (
        live(output_queue=0.5) as service,
        raw_socket(zmq.SUB, rcvhwm=1, rcvbuf=4096) as stalled,
    ):
        stalled.subscribe(b"rows")
        stalled.subscribe(b"health")
        stalled.connect(service.output)
        stalled.recv_multipart()
        lively = service.subscribe("rows")
        for number in range(4):
            for message in blocks(settings, counts, first_frame=number):
                service.sender.forward(message)
                assert lively.receive().header["frame"] == number
        service.sender.end("test")
        assert until_end(lively)[-1].header["missed"] == lively.lost == 0

        backlog = [Output.decode(stalled.recv_multipart())]
        while backlog[-1].topic != "health" or backlog[-1].header["stream"]["frames"] < 4:
            backlog.append(Output.decode(stalled.recv_multipart()))
    assert 0 < sum(output.topic == "rows.ar-map" for output in backlog) < 256
