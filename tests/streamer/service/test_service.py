"""The service's ordinary work, over real sockets."""

import json
import threading
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import zmq

import estimators
from estimators.registry import LIVE_METHODS
from streamer import wire
from streamer.client import Sender
from streamer.service import BackgroundService
from tests.support.service import (
    ANY_PORT,
    PATIENCE_S,
    fetch,
    live,
    raw_socket,
    stacked,
    until_end,
    wait_until,
)
from tests.support.streams import SMALL, blocks, draw, raw_block

END = wire.encode_end("test")
WIDE = replace(SMALL, width=64, height=40, n=100, dwell_s=1e-6)


@pytest.fixture(scope="module")
def service():
    with live(estimators=("ar-map", "auto", "causal-tv", "hmm", "icam")) as running:
        yield running


def images(outputs):
    """The bytes of every array, by topic and name."""
    names = {(output.topic, name) for output in outputs for name in output.arrays}
    return {key: stacked(outputs, *key).tobytes() for key in names}


def cut_at_random(settings, counts, seed):
    rng, messages = np.random.default_rng(seed), []
    for frame, visits in enumerate(counts):
        cuts = sorted({0, len(visits), *rng.integers(0, len(visits), 40)})
        for first, stop in pairwise(cuts):
            part = visits[first:stop].astype(rng.choice(["u1", "u2"]))
            sweeps = frame * (settings.visits // settings.width) + first // settings.width
            time_s = (frame * settings.visits + first) * 1e-6 + sweeps * settings.flyback_s + frame
            messages.append(
                wire.encode_block(settings, part, frame=frame, index=first, time_s=time_s)
            )
    return messages


def test_all_estimators_run_side_by_side_and_agree_with_the_library(service):
    counts = draw(WIDE)
    outputs = service.run([*blocks(WIDE, counts, 700), END])
    for name in LIVE_METHODS:
        offline = estimators.estimate(counts.reshape(40, 64, -1), method=name, dose=20.0)
        np.testing.assert_array_equal(stacked(outputs, f"rows.{name}"), offline.eta)
        lam = np.nan if name == "icam" else offline.lam
        np.testing.assert_array_equal(stacked(outputs, f"rows.{name}", "lam"), lam)
    assert {output.topic: list(output.arrays) for output in outputs if output.arrays} == {
        "rows.ar-map": ["eta", "lam", "measured"],
        "rows.causal-tv": ["eta", "lam", "measured"],
        "rows.hmm": ["eta", "lam", "measured"],
        "rows.auto": ["eta", "lam", "eta_sd", "lam_sd", "measured"],
        "denoised.auto": ["eta"],
        "total.auto": ["eta", "dose"],
        "total_denoised.auto": ["eta"],
        "rows.icam": ["eta", "lam", "measured"],
        "total.icam": ["eta", "dose"],
    }
    assert service.subscriber.lost == 0


def test_headers_say_where_rows_belong_and_count_per_topic(service):
    outputs = service.run([*blocks(WIDE, draw(WIDE, frames=2), 700), END])
    for topic in {output.topic for output in outputs}:
        headers = [output.header for output in outputs if output.topic == topic]
        assert all(b["seq"] == a["seq"] + 1 and b["v"] == 1 for a, b in pairwise(headers))
        if "." in topic:
            places = [(h["frame"], h["row"] + k) for h in headers for k in range(h["rows"])]
            assert places == [(frame, row) for frame in (0, 1) for row in range(40)]
            described = {(h["scan"], h["width"], h["height"], h["estimator"]) for h in headers}
            assert described == {("test", 64, 40, topic.split(".")[1])}
    shifts = [output.header for output in outputs if output.topic == "shift"]
    assert [(h["frame"], h["dx"], h["dx_sd"]) for h in shifts if h["estimator"] == "auto"] == [
        (0, 0.0, 0.0),
        (1, 0.0, None),
    ]
    expected = {"scan": "test", "status": "complete", "received": 5120, "missed": 0, "frames": 2}
    assert expected.items() <= outputs[-1].header.items()


def test_output_is_bit_identical_however_the_stream_is_cut(service):
    counts = draw(WIDE, frames=2)
    expected = images(service.run([*blocks(WIDE, counts, WIDE.visits), END]))
    for visits in (1, 7, 64, 1001):
        assert images(service.run([*blocks(WIDE, counts, visits), END])) == expected


def test_a_real_scan_with_a_clock_is_bit_identical_however_it_is_cut(service):
    real = replace(WIDE, height=20, order="serpentine", line_repeats=3, flyback_s=2e-5)
    counts = draw(real, frames=2)
    first, second = (service.run([*cut_at_random(real, counts, seed), END]) for seed in (1, 2))
    assert images(first) == images(second)


def test_histograms_that_are_made_ahead_change_no_bit(service):
    deep = replace(WIDE, n=1000)
    counts = draw(deep)
    small, large = (service.run([*blocks(deep, counts, visits), END]) for visits in (30, 300))
    assert images(small) == images(large)


@pytest.mark.parametrize("repeats", [1, 2, 3])
def test_serpentine_rows_come_out_in_image_orientation(service, repeats):
    settings = replace(WIDE, height=6, order="serpentine", line_repeats=repeats)
    counts = draw(settings).reshape(6 * repeats, 64, -1)
    counts[:, 10] = 0  # one dark column
    counts[1::2] = counts[1::2, ::-1]
    outputs = service.run([*blocks(settings, counts.reshape(1, -1, 100), 50), END])
    for name in ("ar-map", "auto", "hmm"):
        eta = stacked(outputs, f"rows.{name}")
        assert eta.shape == (6, 64)
        assert (eta.argmin(axis=1) == 10).all()


def test_line_repeats_are_pooled(service):
    errors = {}
    for repeats in (1, 4):
        settings = replace(WIDE, line_repeats=repeats)
        outputs = service.run([*blocks(settings, draw(settings), 500), END])
        errors[repeats] = np.std(stacked(outputs, "rows.auto"))
        assert stacked(outputs, "rows.auto", "lam").mean() == pytest.approx(20, rel=0.03)
    assert errors[4] / errors[1] == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    ("flyback_s", "time_s", "forgets"), [(0, 512e-6, False), (1, None, True), (0, 1, True)]
)
def test_the_beam_drifts_on_through_flyback_and_pauses(service, flyback_s, time_s, forgets):
    settings = replace(WIDE, width=512, height=2, flyback_s=flyback_s)
    bright = draw(replace(settings, dose=30.0))[0]
    first = wire.encode_block(settings, bright[:512], frame=0, index=0, time_s=0.0)
    second = wire.encode_block(settings, bright[512:], frame=0, index=512, time_s=time_s)
    lam = stacked(service.run([first, second, END]), name="lam")
    steps = np.abs(np.diff(lam.ravel()))
    assert (steps[511] > steps[100:500].max()) == forgets


@pytest.mark.parametrize("name", ["ar-map", "auto"])
def test_a_longer_dwell_raises_the_dose_and_not_the_current(service, name):
    longer = draw(replace(WIDE, dose=40.0))
    outputs = service.run([*blocks(WIDE, longer, dwell_scale=2.0), END])
    assert stacked(outputs, f"rows.{name}", "lam").mean() == pytest.approx(40, rel=0.03)
    assert stacked(outputs, f"rows.{name}").mean() == pytest.approx(3, rel=0.03)
    beam = [output.header for output in outputs if output.topic == "beam"][-1]
    assert beam["lam"] == pytest.approx(20, rel=0.15)


def test_a_closed_loop_gets_a_reading_for_every_block(service):
    settings = replace(WIDE, order="serpentine")
    counts = draw(replace(settings, dose=25.0))[0]
    beams = service.subscribe("beam")
    subscriber = service.subscriber
    for index in range(0, 640, 32):
        for part in (index, index + 16):  # the second comes sooner than readings are sent
            service.sender.send(settings, counts[part : part + 16], frame=0, index=part)
        while (beam := beams.receive().header)["index"] != index + 31:
            pass
    service.sender.end("test")
    until_end(subscriber)
    assert (beam["row"], beam["column"], beam["estimator"]) == (9, 0, "ar-map")
    assert abs(beam["lam"] - 25) < 4 * beam["lam_sd"] < 8
    assert beam["dwell_factor"] == pytest.approx(20 / beam["lam"])
    assert beam["current_a"] == pytest.approx(beam["lam"] * 1.602e-13, rel=1e-3, abs=0)


def test_rows_leave_without_waiting_for_more_counts(service):
    subscriber, newest = service.subscriber, {}
    for row, message in enumerate(blocks(WIDE, draw(WIDE))):
        service.sender.forward(message)
        while newest.get("rows.auto") != row or newest.get("denoised.auto", -1) < row - 16:
            if (output := subscriber.receive()).arrays:
                newest[output.topic] = output.header["row"] + output.header["rows"] - 1
    assert service.run([END])[-1].header["received"] == WIDE.visits


def test_an_end_flushes_the_unfinished_row_and_the_name_starts_afresh(service):
    messages = [*blocks(SMALL, draw(), 20)[:1], wire.encode_end("test", "aborted", "vacuum")]
    first, second = service.run(messages), service.run(messages)
    assert np.isfinite(stacked(first)).sum(axis=1).tolist() == [16, 4]
    assert images(first) == images(second)
    expected = {"status": "aborted", "reason": "vacuum", "received": 20, "missed": 0}
    assert expected.items() <= second[-1].header.items()


def test_a_new_scan_ends_the_one_before(service):
    outputs = service.run([raw_block(), raw_block(scan="next")])
    assert (outputs[-1].header["scan"], outputs[-1].header["status"]) == ("test", "superseded")
    assert np.isfinite(stacked(outputs)).sum() == 1
    assert service.run([wire.encode_end("next", "aborted")])[-1].header["received"] == 1


def test_without_a_dose_auto_runs_and_the_others_say_why_they_cannot(service):
    outputs = service.run([*blocks(replace(SMALL, dose=None), draw()), END])
    assert {o.header["estimator"] for o in outputs if "estimator" in o.header} == {"auto"}
    assert "--dose" in outputs[-1].header["unavailable"]["ar-map"]


def test_an_idle_scan_times_out():
    with live(idle_timeout=0.2) as service:
        outputs = service.run([raw_block()])
    assert (outputs[-1].header["status"], stacked(outputs).shape) == ("timeout", (1, 16))


def test_http_and_health_report_on_an_idle_service_and_a_used_one():
    with live() as service:
        health = service.subscribe("health")
        assert [health.receive().header["state"] for _ in range(3)] == ["idle"] * 3
        assert (service.get("/healthz"), service.get("/readyz")) == ("ok\n", "ready\n")
        assert service.metric("beamtrack_pixels_total") == 0
        service.run([*blocks(SMALL, draw())[1:], END])
        assert service.metric("beamtrack_pixels_total") == 112
        assert service.metric("beamtrack_pixels_missed_total") == 16
        status = json.loads(service.get("/api/status"))
    assert (status["ready"], status["scan"], status["stream"]["pixels"]) == (True, "test", 112)


def test_counts_wait_for_the_kernels_and_readyz_says_so(monkeypatch):
    compiled = threading.Event()
    monkeypatch.setattr(estimators, "warm_up", lambda names: compiled.wait(PATIENCE_S))
    monkeypatch.setattr(BackgroundService, "wait_ready", lambda *_: True)
    with live() as service:
        subscriber = service.subscriber
        for message in [*blocks(SMALL, draw()), END]:
            service.sender.forward(message)
        wait_until(lambda: service.stats.backlog_bytes)
        assert (fetch(service.url + "/readyz")[0], service.get("/healthz")) == (503, "ok\n")
        compiled.set()
        assert until_end(subscriber)[-1].header["received"] == SMALL.visits
        assert service.get("/readyz") == "ready\n"


@pytest.mark.parametrize("kind", ["sub", "pull"])
def test_the_input_connects_to_a_sender_that_started_first(kind):
    with (
        Sender(ANY_PORT, push=kind == "pull", timeout=PATIENCE_S) as sender,
        live(input=sender.endpoint, input_bind=False, input_type=kind) as service,
    ):
        service.sender = sender
        assert service.run([*blocks(SMALL, draw()), END])[-1].header["received"] == SMALL.visits


def test_a_plain_push_socket_can_connect_to_the_input():
    with live(input_type="pull") as service, raw_socket(zmq.PUSH) as push:
        subscriber = service.subscriber
        push.connect(service.input)
        for message in [*blocks(SMALL, draw()), END]:
            push.send_multipart(message)
        assert until_end(subscriber)[-1].header["received"] == SMALL.visits
