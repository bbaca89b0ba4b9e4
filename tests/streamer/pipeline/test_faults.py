"""What docs/reference/reliability.md promises of a faulty stream, over real sockets."""

import logging
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import zmq

from streamer import wire
from streamer.client import Sender
from streamer.service.intake import LARGEST_FRAME
from tests.support.service import (
    ANY_PORT,
    PATIENCE_S,
    free_endpoint,
    live,
    raw_socket,
    stacked,
    until_end,
    wait_until,
)
from tests.support.streams import SMALL, blocks, draw, raw_block, run_pipeline

END = wire.encode_end("test")
ROWS = blocks(SMALL, draw())
CLEAN = {"status": "complete", "received": SMALL.visits, "missed": 0}
DOOMED = """
import sys, zmq
socket = zmq.Context().socket(zmq.XPUB)
socket.bind({endpoint!r})
socket.recv()
*whole, cut_short = {messages!r}
for message in whole:
    socket.send_multipart(message)
socket.send(cut_short[0], zmq.SNDMORE)
sys.stdin.read()
"""


@pytest.fixture
def service():
    with live(estimators=("ar-map", "auto")) as running:
        yield running


def rejected(service):
    return {reason: count for reason, count in service.stats.rejected.items() if count}


def assert_unharmed(outputs):
    assert CLEAN.items() <= outputs[-1].header.items()
    np.testing.assert_array_equal(stacked(outputs), run_pipeline(ROWS).values())


def test_a_gap_leaves_nan_in_part_rows_and_skips_whole_ones(service):
    halves = blocks(SMALL, draw(), 8)
    outputs = service.run([*halves[:3], *halves[7:15], wire.encode_end("test", frames=2)])
    for topic in ("rows.ar-map", "rows.auto", "total.auto", "denoised.auto"):
        headers = [output.header for output in outputs if output.topic == topic]
        rows = [h["row"] + k for h in headers for k in range(h["rows"])]
        assert rows == [0, 1, 3, 4, 5, 6, 7]
        missed = np.isnan(stacked(outputs, topic)).reshape(-1, 8)
        assert np.flatnonzero(missed.any(axis=1)).tolist() == [3, 4, 13]
        assert missed.sum() == 24
    assert (outputs[-1].header["received"], outputs[-1].header["missed"]) == (88, 168)
    assert service.metric("beamtrack_pixels_missed_total") == 168


def test_repeats_and_overlaps_are_dropped_and_counted(service):
    overlap = wire.encode_block(SMALL, draw()[0, 40:64], frame=0, index=40)
    outputs = service.run([*ROWS[:3], ROWS[2], ROWS[0], overlap, *ROWS[4:], END])
    assert_unharmed(outputs)
    assert outputs[-1].header["repeated"] == service.metric("beamtrack_pixels_repeated_total") == 40


def test_a_block_that_comes_late_counts_as_missed_and_as_repeated(service):
    end = service.run([ROWS[0], *ROWS[2:4], ROWS[1], *ROWS[4:], END])[-1].header
    assert (end["received"], end["missed"], end["repeated"]) == (112, 16, 16)


def test_malformed_messages_are_counted_by_reason_and_logged_sparingly(service, caplog):
    bad = {
        "bad_framing": [b"counts"],
        "unknown_topic": [b"\x1b[2J", b"", b""],
        "too_large": raw_block(meta=bytes(2**16)),
        "bad_header": [b"counts", b"\xc1", b"0"],
        "bad_version": raw_block(v=2),
        "missing_field": raw_block(n=...),
        "bad_field": raw_block(order="spiral"),
        "bad_counts": raw_block(b"123"),
        "outside_frame": raw_block(index=128),
        "unknown_scan": wire.encode_end("other"),
    }
    with caplog.at_level(logging.WARNING, "streamer.pipeline"):
        assert_unharmed(service.run([*ROWS[:4], *list(bad.values()) * 30, *ROWS[4:], END]))
    for reason in bad:
        assert service.metric(f'beamtrack_messages_rejected_total{{reason="{reason}"}}') == 30
        assert 1 <= caplog.text.count(f"({reason})") <= 3
    assert "\x1b[2J" not in caplog.text


@pytest.mark.parametrize(
    ("stray", "reason"),
    [
        (raw_block(frame=10**9), "out_of_sequence"),
        (raw_block(frame=3), "out_of_sequence"),
        (raw_block(index=64, width=32), "settings_changed"),
        (raw_block(index=64, scan="other"), "other_scan"),
    ],
)
def test_one_stray_block_costs_nothing(service, stray, reason):
    assert_unharmed(service.run([*ROWS[:4], stray, *ROWS[4:], END]))
    assert rejected(service) == {reason: 1}
    assert service.metric('beamtrack_messages_unused_total{cause="stray"}') == 1
    assert service.metric('beamtrack_conditions_total{state="unused_data"}') == 1


def test_settings_that_change_for_good_begin_a_new_scan(service):
    changed = replace(SMALL, n=30)
    first = service.run([*ROWS[:4], *blocks(changed, draw(changed)), END])[-1].header
    assert (first["status"], first["reason"]) == ("superseded", "`n` changed from 20 to 30")
    assert CLEAN.items() <= service.run([])[-1].header.items()


def test_changed_settings_wait_for_their_second_block_however_long_it_takes(service):
    changed, subscriber = replace(SMALL, n=30), service.subscriber
    first, *rest = blocks(changed, draw(changed), first_frame=1)
    for message in [*ROWS, first]:
        service.sender.forward(message)
    for _ in range(4):  # Reports come four times a second.
        while subscriber.receive().topic != "health":
            pass
    assert service.run([*rest, END])[-1].header["status"] == "superseded"
    assert CLEAN.items() <= service.run([])[-1].header.items()


def test_a_real_jump_of_a_billion_frames_is_followed(service):
    outputs = service.run([*ROWS, *blocks(SMALL, draw(), first_frame=10**9), END])
    assert np.isfinite(stacked(outputs, "rows.auto")).sum() == 2 * SMALL.visits
    assert outputs[-1].header["missed"] == (10**9 - 1) * SMALL.visits


def test_a_bogus_frame_that_was_believed_does_not_leave_the_service_deaf(service):
    assert service.run([raw_block(frame=10**9), *ROWS, END])[-1].header["status"] == "superseded"
    assert_unharmed(service.run([]))


def test_a_new_name_in_every_message_and_a_block_of_65535s(service):
    glaring = raw_block(b"\xff" * 40 * 128, dtype="u2", scan="glare")
    names = [raw_block(scan=f"scan {k}", width=16_384, height=16_384) for k in range(20)]
    ended = [service.run([*names, glaring, *ROWS, END]), *(service.run([]) for _ in range(21))]
    assert [outputs[-1].header["received"] for outputs in ended[:20]] == [1] * 20
    assert np.isfinite(stacked(ended[20], "rows.auto")).all()
    assert_unharmed(ended[21])


@pytest.mark.parametrize("size", [wire.MAX_COUNTS_BYTES + 20, LARGEST_FRAME + 1])
def test_the_stream_goes_on_after_an_oversized_block(size):
    with (
        Sender(ANY_PORT, timeout=PATIENCE_S) as sender,
        live(input=sender.endpoint, input_bind=False) as service,
    ):
        service.sender = sender
        sender.forward(raw_block(bytes(size), width=16_384, height=16_384))
        wait_until(lambda: rejected(service) and service.stats.senders)
        assert_unharmed(service.run([*ROWS, END]))
        assert rejected(service) == {"too_large": 1}


def test_an_input_that_binds_goes_on_after_an_oversized_block(service):
    with raw_socket(zmq.XPUB, immediate=True) as sender:
        subscriber = service.subscriber
        sender.connect(service.input)
        assert sender.recv() == b"\1"
        sender.send_multipart(raw_block(bytes(LARGEST_FRAME + 1)), copy=False)
        assert (sender.recv(), sender.recv()) == (b"\0", b"\1")  # dropped, and back
        for message in [*ROWS, END]:
            sender.send_multipart(message)
        assert_unharmed(until_end(subscriber))


def test_the_sender_may_start_late_and_restart_in_mid_frame():
    endpoint = free_endpoint()
    with live(input=endpoint, input_bind=False) as service:
        subscriber = service.subscriber
        for messages in (ROWS[:3], [*ROWS[5:], END]):
            with Sender(endpoint, timeout=PATIENCE_S) as sender:
                for message in messages:
                    sender.forward(message)
        end = until_end(subscriber)[-1].header
        assert (end["received"], end["missed"], rejected(service)) == (96, 32, {})


def test_a_sender_killed_in_mid_frame_is_replaced():
    endpoint = free_endpoint()
    messages = [[bytes(part) for part in message] for message in ROWS[:4]]
    command = [sys.executable, "-c", DOOMED.format(endpoint=endpoint, messages=messages)]
    with live(input=endpoint, input_bind=False) as service:
        subscriber = service.subscriber
        with subprocess.Popen(command, stdin=subprocess.PIPE) as doomed:
            wait_until(lambda: service.stats.visits == 48)
            doomed.kill()
        with Sender(endpoint, timeout=PATIENCE_S) as sender:
            for message in [*ROWS[2:], END]:
                sender.forward(message)
        assert_unharmed(until_end(subscriber))
        assert rejected(service) == {}


def test_a_sender_that_restarts_from_the_top_under_its_old_name_gets_a_scan_of_its_own(service):
    first = service.run([*blocks(SMALL, draw(seed=1))[:5], *ROWS, END])[-1].header
    assert (first["status"], first["received"], first["warnings"]) == ("superseded", 80, [])
    assert_unharmed(service.run([]))
