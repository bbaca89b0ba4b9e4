import math
import signal
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import zmq

import estimators
from estimators.registry import LIVE_METHODS, WAVEFORM_METHODS
from streamer import wire
from streamer.client import pacing
from streamer.offline import player
from streamer.offline.sources import Item
from streamer.recording import Manifest
from tests.support.recordings import record, scan
from tests.support.service import PATIENCE_S, free_endpoint, live, raw_socket, until_end
from tests.support.streams import SMALL, WAVE, blocks, draw
from tests.support.waveforms import scanned, settings_of, true_detector, visits_of


@pytest.fixture
def connecting():
    """A service that waits for a replay to bind its input."""
    with live(input=free_endpoint(), input_bind=False) as service:
        assert service.subscriber
        yield service


def images(outputs, height):
    """The bytes of every published image by estimator and file name, NaN where nothing came."""
    found = {}
    for output in outputs:
        header, (kind, _, estimator) = output.header, output.topic.partition(".")
        for name, rows in output.arrays.items():
            if kind != "rows":
                name = kind if name == "eta" else f"{kind}_{name}"
            blank = np.full((height, header["width"]), np.nan, "f4")
            image = found.setdefault(f"{estimator}/{name}-{header['frame']:06}.tif", blank)
            image[header["row"] : header["row"] + header["rows"]] = rows
    return with_figures(found)


def saved(folder):
    paths = [path for path in folder.glob("*/*.tif") if not path.name.startswith("electrons")]
    return with_figures({p.relative_to(folder).as_posix(): tifffile.imread(p) for p in paths})


def with_figures(found):
    """`estimate` writes no image of a beam that was never measured, such as that of `icam`."""
    return {name: image.tobytes() for name, image in found.items() if not np.isnan(image).all()}


def untidy_scan():
    """Serpentine with flyback and pauses; blocks that straddle rows, are lost and come twice."""
    settings = replace(SMALL, width=48, height=40, order="serpentine", dwell_s=1e-6, flyback_s=2e-5)
    messages = []
    for frame, counts in enumerate(draw(settings, frames=3)):
        for index in range(0, settings.visits, 70):
            keys = {"frame": frame, "index": index, "time_s": frame + index * 2e-6}
            messages.append(wire.encode_block(settings, counts[index : index + 70], **keys))
    return [*messages[:9], *messages[12:40], *messages[38:-1], wire.encode_end(settings.scan)]


@pytest.mark.usefixtures("no_overview")
def test_live_replay_saved_and_estimated_images_have_the_same_bits(beamtrack, tmp_path):
    settings = {"estimators": LIVE_METHODS, "options": estimators.Options(dose=22, variation=0.1)}
    folders = {"record": tmp_path / "rec", "record_size": 0.02, "save": tmp_path / "saved"}
    with live(**settings, **folders) as service:
        first = images(service.run(untidy_scan()), 40)
    assert {"auto/denoised-000002.tif", "auto/total-000002.tif", "hmm/lam-000000.tif"} < {*first}
    assert len(list(Path("rec").iterdir())) > 1
    assert saved(*Path("saved").iterdir()) == first

    with live(input=free_endpoint(), input_bind=False, **settings) as service:
        subscriber = service.subscriber
        for speed in ("max", 1):
            beamtrack("replay", "rec/*.mcap", "--bind", service.input, "--speed", speed)
            assert images(until_end(subscriber), 40) == first

    for method in LIVE_METHODS:
        beamtrack("estimate", "rec/*.mcap", "--method", method, "--out", f"out/{method}")
    assert saved(Path("out")) == first


@pytest.mark.usefixtures("no_overview")
@pytest.mark.parametrize("detector", ["detector.toml", "auto"])
def test_a_waveform_has_the_same_bits_live_replayed_and_estimated(beamtrack, tmp_path, detector):
    Path("detector.toml").write_text(true_detector().to_toml(), encoding="utf-8")
    samples = scanned(2, (64, 192), frames=2).samples
    messages = scan(visits_of(samples), settings_of(samples, dose=2.0), visits=1000)
    del messages[7]
    folders = {"record": tmp_path / "rec", "save": tmp_path / "saved"}
    with live(estimators=WAVEFORM_METHODS, detector=detector, **folders) as service:
        first = images(service.run(messages), 64)
    assert {"auto/lam-000001.tif", "auto/total-000001.tif", "icam/eta-000000.tif"} < {*first}
    assert saved(*Path("saved").iterdir()) == first

    with live(input=free_endpoint(), input_bind=False, estimators=WAVEFORM_METHODS) as service:
        subscriber = service.subscriber
        beamtrack("replay", "rec/*.mcap", "--bind", service.input, "--speed", "max")
        assert images(until_end(subscriber), 64) == first

    for method in WAVEFORM_METHODS:
        beamtrack("estimate", "rec/*.mcap", "--method", method, "--out", f"out/{method}")
    assert saved(Path("out")) == first


@pytest.mark.parametrize("pace", [(), ("--dwell", 1e-6)])
def test_an_array_is_replayed_as_the_python_function_estimates_it(beamtrack, connecting, pace):
    counts = draw(frames=2).reshape(2, 8, 16, 20)
    np.save("a.npy", counts.astype(float))
    printed = beamtrack("replay", "a.npy", "--bind", connecting.input, "--dose", 20, *pace)
    assert "Sent 256 visits of a.npy" in printed.out
    eta = [frame.arrays["eta"] for frame in connecting.subscriber.frames()]
    np.testing.assert_array_equal(eta, estimators.estimate(counts, "ar-map", dose=20).eta)


def test_an_array_of_samples_is_replayed_as_a_waveform_in_its_pattern(beamtrack):
    samples = -draw(frames=2).reshape(2, 8, 16, 20).astype("f4")
    samples[1] = np.nan
    np.save("a.npy", samples)
    Path("detector.toml").write_text(text := true_detector().to_toml(), encoding="utf-8")
    flags = ("--detector", "detector.toml", "--dwell", 2e-7, "--speed", "max", "--line-repeats", 2)
    endpoint, reader = free_endpoint(), wire.Reader()
    with raw_socket(zmq.SUB) as listener:
        listener.subscribe(b"")
        listener.connect(endpoint)
        printed = beamtrack("replay", "a.npy", "--bind", endpoint, *flags)
        block, end = (reader.read(listener.recv_multipart()) for _ in range(2))
    settings = block.settings
    assert (settings.signal, settings.height, settings.line_repeats) == ("waveform", 4, 2)
    assert (block.detector, end.frame_count) == (text, 2)
    np.testing.assert_array_equal(block.counts, samples[0].reshape(-1, 20))
    assert "128 visits have NaN" in printed.err


def test_a_range_of_frames(beamtrack, connecting):
    counts = draw(frames=4)
    record(Path("a.mcap"), scan(counts))
    np.save("a.npy", counts.reshape(4, 8, 16, 20))
    words = ("replay", "a.mcap", "a.npy", "--bind", connecting.input, "--dose", 20, "--frames")
    for text, expected in {"1": {1}, "1-2": {1, 2}, ":2": {0, 1}, "2:": {2, 3}}.items():
        beamtrack(*words, text)
        for _ in range(2):
            *outputs, end = until_end(connecting.subscriber)
            assert {output.header["frame"] for output in outputs if output.arrays} == expected
            assert (end.header["status"], end.header["missed"]) == ("complete", 0)
    assert "nothing to send" in beamtrack(*words, "9", "--loop", status=1).err


@pytest.mark.parametrize(
    ("in_force", "flags", "first_frame", "sent"),
    [
        ("noise = 2", (), 0, "noise = 2"),
        ("noise = 2", ("--frames", "1:"), 1, "noise = 2"),
        (None, (), 0, "noise = 1"),
        ("#" * wire.MAX_HEADER_BYTES, ("--frames", "1:"), 1, None),
    ],
    ids=["whole", "later frames", "as it was sent", "too long"],
)
def test_a_waveform_is_replayed_with_the_detector_that_was_in_force(
    beamtrack, in_force, flags, first_frame, sent
):
    samples = -draw(frames=2).astype("i2")
    first, *rest = scan(samples, WAVE, visits=64)
    messages = [wire.with_detector(first, "noise = 1"), *rest]
    record(Path("a.mcap"), messages, Manifest(detector=in_force))
    endpoint, reader = free_endpoint(), wire.Reader()
    with raw_socket(zmq.SUB) as listener:
        listener.subscribe(b"")
        listener.connect(endpoint)
        printed = beamtrack("replay", "a.mcap", "--bind", endpoint, "--speed", "max", *flags)
        *got, end = (reader.read(listener.recv_multipart()) for _ in messages[2 * first_frame :])
    assert [block.detector for block in got] == [sent] + [None] * (len(got) - 1)
    assert ("serve --detector" in printed.err) == (sent is None)
    assert (got[0].settings, end.status) == (WAVE, "complete")
    np.testing.assert_array_equal(
        np.ravel([block.counts for block in got]), samples[first_frame:].ravel()
    )


def test_a_scan_without_an_end_or_with_a_bad_count_is_aborted(beamtrack, connecting):
    record(Path("a.mcap"), blocks(SMALL, draw())[:3])
    np.save("b.npy", [np.ones((8, 16, 20)), np.full((8, 16, 20), 0.5)])
    printed = beamtrack("replay", "a.mcap", "b.npy", "--bind", connecting.input, status=1)
    assert "is fractional" in printed.err
    ends = [until_end(connecting.subscriber)[-1].header for _ in range(2)]
    assert [(end["status"], end["received"]) for end in ends] == [("aborted", 48), ("aborted", 128)]


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_a_loop_repeats_the_same_rows_until_ctrl_c(tmp_path, connecting):
    path = record(tmp_path / "a.mcap", scan(draw()), step_s=0.01)
    command = [
        sys.executable,
        "-m",
        "streamer",
        "replay",
        path,
        "--bind",
        connecting.input,
        "--loop",
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            rounds = [images(until_end(connecting.subscriber), 8) for _ in range(3)]
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE_S) == 0
        finally:
            process.kill()
    assert rounds[0] == rounds[1] == rounds[2] != {}


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("absent.mcap", 1, "does not exist"),
        ("a.mcap --speed 0", 2, "not a number above 0"),
        ("a.mcap --frames 3-1", 2, "names no frames"),
    ],
)
def test_bad_use_shows_before_any_wait_for_a_service(beamtrack, words, status, message):
    assert (
        message in beamtrack("replay", *words.split(), "--bind", free_endpoint(), status=status).err
    )


@pytest.mark.parametrize(
    ("speed", "held_up", "expected"),
    [
        (1, 0, [0, 1, 1.5, 4, 4]),
        (4, 0, [0, 0.25, 0.375, 1, 1]),
        (math.inf, 0, [0, 0, 0, 0, 0]),
        (1, 10, [0, 1, 11, 13.5, 13.5]),
    ],
)
def test_the_pace_follows_the_arrivals_and_does_not_race_after_a_hold_up(
    monkeypatch, speed, held_up, expected
):
    now, sent = [0.0], []

    def sleep(seconds):
        now[0] += max(seconds, 1e-6)

    def forward(frames):
        sent.append(now[0])
        now[0] += held_up * (len(sent) == 2)

    monkeypatch.setattr(pacing, "clock", SimpleNamespace(now=lambda: now[0]))
    monkeypatch.setattr(pacing, "time", SimpleNamespace(sleep=sleep))
    messages = map(wire.Reader().read, scan(draw(), visits=32))
    items = map(Item, messages, 1000 + np.array([0, 1, 1.5, 4, 4]))
    sender = SimpleNamespace(forward=forward)
    assert player.Player(sender, speed, threading.Event()).play(items) == 128
    assert sent == pytest.approx(expected, abs=1e-4)
