import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import zmq

from streamer import wire
from streamer.cli.stopping import Interrupted, deliver_the_rest, handling
from streamer.client import Sender
from tests.support.service import ANY_PORT, PATIENCE_S, raw_socket, wait_until
from tests.support.streams import SMALL, WAVE, raw_block

DEEP = replace(SMALL, n=16_384)


@pytest.fixture
def sender():
    with Sender(ANY_PORT, timeout=PATIENCE_S) as sender:
        yield sender


@pytest.fixture
def listener(sender):
    with raw_socket(zmq.SUB, rcvhwm=1) as listener:
        listener.subscribe(b"")
        listener.connect(sender.endpoint)
        yield listener


def assert_waits(sender):
    sender.timeout = 0.01
    with pytest.raises(TimeoutError, match="beamtrack serve"):
        sender.end("test")


def test_nothing_is_sent_into_the_void(sender):
    assert not sender.wait(0.01)
    assert_waits(sender)


def test_nothing_is_sent_after_the_service_has_left(sender, listener):
    assert sender.wait(PATIENCE_S)
    listener.close()
    wait_until(lambda: not sender.wait(0))
    assert_waits(sender)


@pytest.mark.parametrize("visits", [1, 128])
def test_the_array_may_be_reused_at_once(sender, listener, visits):
    counts = np.empty((visits, DEEP.n), "u1")
    for frame in range(8):
        counts[:] = frame
        sender.send(DEEP, counts, frame=frame, index=0)
    for frame in range(8):
        block = wire.Reader().read(listener.recv_multipart())
        assert block.lossless
        assert (block.counts == frame).all()


def test_a_waveform_is_sent_with_its_detector(sender, listener):
    samples = np.arange(-20, 20, dtype=">i2").reshape(2, WAVE.n)
    sender.send(WAVE, samples, frame=0, index=0, detector="polarity = -1")
    block = wire.Reader().read(listener.recv_multipart())
    assert (block.settings, block.detector, block.lossless) == (WAVE, "polarity = -1", True)
    np.testing.assert_array_equal(block.counts, samples)


def test_mistakes_are_raised_here_rather_than_rejected_there(sender):
    with pytest.raises(ValueError, match="run past the frame"):
        sender.send(SMALL, np.zeros((2, 20)), frame=0, index=127)
    with pytest.raises(ValueError, match="since n is 20"):
        sender.send(SMALL, np.zeros((20, 2)), frame=0, index=0)
    with pytest.raises(ValueError, match="dwell_s"):
        sender.send(replace(WAVE, dwell_s=None), np.zeros((2, 20)), frame=0, index=0)
    with pytest.raises(ValueError, match="'complete' or 'aborted'"):
        sender.end("test", "done")


@pytest.mark.parametrize("extra_keys", [0, 6, 20])
def test_forwarding_changes_nothing_but_the_promise(sender, listener, extra_keys):
    frames = raw_block(**{f"key{k}": k for k in range(extra_keys)})
    sender.forward(frames)
    _, header, counts = listener.recv_multipart()
    assert msgpack.unpackb(header) == msgpack.unpackb(frames[1]) | {"lossless": True}
    assert counts == frames[2]


def clog(sender):
    """Queue more than the network holds for a listener that is not reading."""
    for frame in range(20):
        sender.send(DEEP, np.zeros((128, DEEP.n), "u1"), frame=frame, index=0)


def frames_heard(listener):
    return [wire.Reader().read(listener.recv_multipart()).frame for _ in range(20)]


def test_closing_says_so_if_it_had_to_leave_messages_behind(sender, listener):
    clog(sender)
    sender.timeout = 0.01
    with pytest.raises(TimeoutError, match="they are lost"):
        sender.close()


def signal_while_closing(sender, number):
    """Signal the main thread once it is waiting in `close`."""
    wait_until(lambda: sender._closing and sender._socket.closed)
    signal.pthread_kill(threading.main_thread().ident, number)


@pytest.mark.skipif(os.name == "nt", reason="sends a Unix signal")
def test_a_signal_does_not_cut_closing_short(sender, listener):
    def disturb_then_read():
        for count in range(1, 6):
            signal_while_closing(sender, signal.SIGUSR1)
            wait_until(lambda count=count: len(handled) == count or returned.is_set())
        return returned.is_set(), frames_heard(listener)

    handled, returned = [], threading.Event()
    clog(sender)
    with handling(handled.append, "SIGUSR1"), ThreadPoolExecutor(1) as thread:
        reading = thread.submit(disturb_then_read)
        sender.close()
        returned.set()
    assert reading.result() == (False, list(range(20)))


@pytest.mark.skipif(os.name == "nt", reason="sends a Unix signal")
def test_a_command_that_is_stopped_while_closing_says_so(sender, listener, capsys):
    clog(sender)
    with ThreadPoolExecutor(1) as thread:
        thread.submit(signal_while_closing, sender, signal.SIGTERM)
        with pytest.raises(Interrupted):
            deliver_the_rest(sender, threading.Event())
    assert "before the service had taken the last blocks" in capsys.readouterr().err
    assert frames_heard(listener) == list(range(20))


def test_a_message_cut_short_by_ctrl_c_does_not_swallow_the_next(sender, listener):
    class Cut(bytes):
        def __len__(self):
            raise KeyboardInterrupt

    topic, header, counts = raw_block()
    with pytest.raises(KeyboardInterrupt):
        sender.forward([topic, header, Cut(counts)])
    sender.end("test", "aborted")
    with pytest.raises(wire.Rejected):
        wire.Reader().read(listener.recv_multipart())
    assert wire.Reader().read(listener.recv_multipart()).status == "aborted"


def test_it_closes_where_no_thread_can_be_started(sender, listener, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    sender.end("test")
    monkeypatch.setattr(threading.Thread, "start", refuse)
    sender.close()
    assert listener.recv_multipart()[0] == b"end"
