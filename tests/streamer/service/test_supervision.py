"""A service that cannot start, or whose worker fails, says so and stops."""

import socket
import threading
from dataclasses import replace

import pytest
import zmq

import estimators
from streamer.errors import UserError
from streamer.service import supervisor
from streamer.service.service import ServiceFailed
from streamer.sink import Sink
from streamer.transport.security import create_pair
from tests.support.service import PATIENCE_S, Brake, fetch, live, wait_until
from tests.support.streams import SMALL, blocks, draw, raw_block


@pytest.mark.parametrize("name", ["input", "output", "http"])
def test_a_taken_port_is_named(name):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        address = f"127.0.0.1:{holder.getsockname()[1]}"
        with (
            pytest.raises(UserError, match=f"{address}.*in use.*another port"),
            live(**{name: address}),
        ):
            pass


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"output": "tcp://127.0.0.1:70000"}, "no port from 1 to 65535"),
        ({"output": "smoke://signals"}, "an endpoint looks like"),
        ({"input_bind": False}, "give the port that the other side binds"),
        ({"http": "localhost"}, "HOST:PORT"),
    ],
)
def test_a_bad_address_is_explained(settings, cure):
    with pytest.raises(UserError, match=cure), live(**settings):
        pass


@pytest.mark.skipif(not zmq.has("ipc"), reason="this ZeroMQ has no ipc://")
def test_an_input_that_can_lose_the_end_of_a_scan_gets_a_warning(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    with live(input="ipc://counts"):
        assert "use tcp://" in caplog.text


@pytest.mark.parametrize("hurry", [False, True])
def test_stopping_finishes_the_backlog_unless_asked_twice(hurry):
    large, brake = replace(SMALL, n=4096), Brake()
    with live(sinks=[brake]) as service:
        subscriber, stats = service.subscribe("end"), service.stats
        messages = blocks(large, draw(large, frames=8))
        brake.open.clear()
        for message in messages:
            service.sender.forward(message)
        wait_until(lambda: stats.blocks == len(messages))
        for _ in range(1 + hurry):
            service.service.stop()
        wait_until(lambda: stats.missed if hurry else not stats.senders)
        brake.open.set()
        end = subscriber.receive().header
    assert end["status"] == "shutdown"
    assert end["received"] + end["missed"] == 8 * large.visits
    assert (end["missed"] > 0) == hurry


def test_healthz_fails_as_soon_as_the_worker_does():
    probed, codes = threading.Event(), []

    class Broken(Sink):
        def block_processed(self, scan, batch):
            raise ZeroDivisionError("staged")

        def close(self):
            probed.wait(PATIENCE_S)

    def use():
        with live(sinks=[Broken()]) as service:
            service.sender.forward(raw_block())
            wait_until(lambda: service.service.failure)
            codes.extend(fetch(service.url + path)[0] for path in ("/healthz", "/readyz"))
            probed.set()

    with pytest.raises(ServiceFailed, match="ZeroDivisionError: staged"):
        use()
    assert codes == [503, 503]


def test_a_failure_to_compile_stops_the_service(monkeypatch):
    monkeypatch.setattr(estimators, "warm_up", lambda names: 1 / 0)
    with pytest.raises(ServiceFailed, match="ZeroDivisionError"), live():
        pass


@pytest.mark.parametrize("encrypted", [False, True])
def test_a_stuck_worker_counts_as_failed_and_keeps_its_sockets(
    monkeypatch, tmp_path, caplog, encrypted
):
    brake, closed, destroy = Brake(), threading.Event(), zmq.Context.destroy
    public, secret = create_pair(tmp_path, "service")
    curve = {"curve_key": secret, "curve_allow": (public,), "curve_on": "output"}

    def noting_destroy(context, linger=None):
        destroy(context, linger)
        if threading.current_thread().name in ("beamtrack-service", "beamtrack-closing"):
            closed.set()

    def use():
        with live(sinks=[brake], **curve if encrypted else {}) as service:
            brake.open.clear()
            service.sender.forward(raw_block())
            wait_until(lambda: service.stats.visits)
            monkeypatch.setattr(supervisor, "STUCK_S", 0.1)
            wait_until(lambda: not service.service.running)

    monkeypatch.setattr(zmq.Context, "destroy", noting_destroy)
    with pytest.raises(ServiceFailed, match="stuck"):
        use()
    assert not closed.is_set()
    brake.open.set()
    assert closed.wait(PATIENCE_S)
    assert "exception calling callback" not in caplog.text
