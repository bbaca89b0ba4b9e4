"""What a real output socket's subscribers have made, and what they get."""

import itertools
from dataclasses import replace

import pytest
import zmq

from estimators import Options
from streamer.pipeline import Pipeline
from streamer.service.publisher import Publisher
from streamer.sink import KINDS, Sink
from streamer.wire.output import Output
from tests.support.service import wait_until
from tests.support.streams import SMALL, blocks, draw, feed, run_pipeline

SETTINGS = replace(SMALL, height=32)
MESSAGES = blocks(SETTINGS, draw(SETTINGS, frames=4))
_NUMBERS = itertools.count()


@pytest.fixture
def output():
    """A publisher, and a way to subscribe to it."""
    context = zmq.Context()
    socket, sockets = context.socket(zmq.XPUB), []
    socket.bind(address := f"inproc://output-{next(_NUMBERS)}")

    def subscribe(*prefixes):
        sockets.append(context.socket(zmq.SUB))
        sockets[-1].connect(address)
        for prefix in prefixes:
            sockets[-1].subscribe(prefix)
        return sockets[-1]

    yield Publisher(socket), subscribe
    context.destroy(linger=0)


def received(socket):
    found = []
    while socket.poll(0):
        found.append(Output.decode(socket.recv_multipart()))
    return found


@pytest.mark.parametrize(
    ("prefixes", "kinds"),
    [
        ([], set()),
        ([""], KINDS),
        (["rows.", "health", "end"], {"rows"}),
        (["total"], {"total", "total_denoised"}),
        (["total.", "d"], {"total", "denoised"}),
        (["total.icam", "denoised.auto2", b"\xff"], set()),
    ],
)
def test_kinds_are_taken_by_prefix(output, prefixes, kinds):
    publisher, subscribe = output
    subscribe(*prefixes)
    assert set(publisher.takes(None, "auto")) == kinds


def test_a_kind_is_taken_until_its_last_subscriber_has_gone(output):
    publisher, subscribe = output
    first, second = subscribe("total."), subscribe("total.", "rows")
    assert set(publisher.takes(None, "auto")) == {"total", "rows"}
    second.close()
    wait_until(lambda: publisher.takes(None, "auto") == ["total"])
    first.unsubscribe("total.")
    assert not publisher.takes(None, "auto")


def test_a_subscriber_that_comes_back_sees_a_jump_and_gets_the_total_of_all_frames(output):
    publisher, subscribe = output
    pipeline, socket = Pipeline(["auto"], Options(), [publisher]), subscribe("total.", "rows")
    feed(pipeline, MESSAGES[:32])
    pipeline.catch_up()
    early = {each.topic: each.header["seq"] for each in received(socket)}
    socket.close()
    wait_until(lambda: not publisher.takes(None, "auto"))
    feed(pipeline, MESSAGES[32:110])
    pipeline.catch_up()
    socket = subscribe("total.", "rows")
    feed(pipeline, MESSAGES[110:])
    pipeline.close()
    late = received(socket)
    assert early.keys() == {"rows.auto", "total.auto"}
    for topic, seq in early.items():
        numbers = [each.header["seq"] for each in late if each.topic == topic]
        assert numbers[0] > seq + 1
        assert numbers == [*range(numbers[0], numbers[-1] + 1)]
    total = b"".join(each.arrays["eta"].tobytes() for each in late if each.topic == "total.auto")
    assert total == run_pipeline(MESSAGES, ["auto"]).values("total.auto")[64:].tobytes()


def test_a_sink_of_ones_own_takes_everything_if_it_has_a_hook_for_rows():
    class Own(Sink):
        def rows(self, scan, estimator, rows):
            pass

    assert Own().takes(None, "auto") == KINDS
    assert not Sink().takes(None, "auto")
