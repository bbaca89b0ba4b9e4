import numpy as np
import pytest
import zmq

from streamer import wire
from streamer.client import Subscriber
from tests.support.service import PATIENCE_S, free_endpoint, live, raw_socket
from tests.support.streams import SMALL, blocks, draw, run_pipeline


def test_rows_and_frames_of_the_chosen_topics_until_the_scan_ends():
    messages = blocks(SMALL, draw(frames=3))[:20]
    del messages[7]
    expected = run_pipeline(messages).values()
    with live(estimators=("ar-map", "hmm")) as service:
        by_row, by_frame = service.subscribe("rows.ar-map"), service.subscribe(["rows.", "beam"])
        service.run([*messages, wire.encode_end("test")])
        rows, frames = list(by_row.rows()), list(by_frame.frames())
    np.testing.assert_array_equal(np.concatenate([row.arrays["eta"] for row in rows]), expected)
    assert sorted((frame.topic, frame.frame) for frame in frames) == [
        (topic, number) for topic in ("rows.ar-map", "rows.hmm") for number in range(3)
    ]
    eta = np.concatenate([frame.arrays["eta"] for frame in frames if frame.topic == "rows.ar-map"])
    missed = np.isnan(eta).all(axis=1)
    assert np.flatnonzero(missed).tolist() == [7, 20, 21, 22, 23]
    np.testing.assert_array_equal(eta[~missed], expected)


def test_lost_counts_gaps_in_seq_but_not_a_late_join_or_a_restart():
    with raw_socket(zmq.XPUB) as publisher:
        publisher.bind("tcp://127.0.0.1:*")
        with Subscriber(publisher.last_endpoint.decode(), timeout=PATIENCE_S) as subscriber:
            publisher.recv()
            for seq in (40, 41, 45, 0, 1):
                publisher.send_multipart([b"beam", wire.pack({"v": 1, "seq": seq})])
                assert subscriber.receive().header["seq"] == seq
            assert subscriber.lost == 3


@pytest.mark.parametrize(
    ("topics", "first"),
    [("total", "total.auto"), ("total_", "total_denoised.auto"), ("", "total_denoised.auto")],
)
def test_a_program_that_asks_for_the_total_does_not_get_its_denoised_form(topics, first):
    with raw_socket(zmq.XPUB) as publisher:
        publisher.bind("tcp://127.0.0.1:*")
        with Subscriber(publisher.last_endpoint.decode(), topics, timeout=PATIENCE_S) as subscriber:
            while publisher.recv() != b"\1health":
                pass
            for topic in (b"total_denoised.auto", b"total.auto"):
                publisher.send_multipart([topic, wire.pack({"v": 1, "seq": 0})])
            assert subscriber.receive().topic == first


def test_silence_ends_in_an_error_that_says_what_to_check():
    with Subscriber(free_endpoint(), timeout=0.01) as subscriber:
        assert not subscriber.wait(0.01)
        with pytest.raises(TimeoutError, match="beamtrack serve"):
            subscriber.receive()
