"""The limit on beam readings, on a clock that the test sets."""

from types import SimpleNamespace

import msgpack
import pytest

from streamer.common import clock
from streamer.pipeline.scan import Beam, geometry_of
from streamer.service.publisher import Publisher
from tests.support.streams import SMALL

SCAN = SimpleNamespace(settings=SMALL, geometry=geometry_of(SMALL))
STEP_S = 2**-12  # exact in binary, and five are just over a millisecond


@pytest.fixture
def bench(monkeypatch):
    """A publisher that has had a reading of visit k at step k, for k up to 102."""
    frames = []
    notices = [b"\x01beam"]
    socket = SimpleNamespace(
        send=lambda frame, *_: frames.append(frame), get=lambda _: len(notices), recv=notices.pop
    )
    publisher = Publisher(socket)
    with monkeypatch.context() as patch:
        for index in range(103):
            patch.setattr(clock, "now", lambda index=index: 1 + index * STEP_S)
            publisher.beam(SCAN, Beam("auto", 0, index, 20.0, 1.0, 1.0, None, None))
    return publisher, lambda: [msgpack.unpackb(header)["index"] for header in frames[1::2]]


def test_beam_readings_are_limited_to_a_thousand_a_second(bench):
    _, sent = bench
    assert sent() == list(range(0, 101, 5))


def test_a_withheld_reading_is_sent_once_its_millisecond_is_over(bench):
    publisher, sent = bench
    publisher.tick(1 + 104 * STEP_S)
    assert sent()[-1] == 100
    publisher.tick(1 + 105 * STEP_S)
    assert sent()[-1] == 102


def test_the_latest_reading_is_sent_once_when_the_input_is_quiet(bench):
    publisher, sent = bench
    publisher.caught_up()
    publisher.caught_up()
    assert sent()[-2:] == [100, 102]
