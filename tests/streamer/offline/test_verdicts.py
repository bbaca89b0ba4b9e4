"""Verdicts on the terminal, in the summary, on the picture and beside saved frames."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from matplotlib.figure import Figure
from matplotlib.text import Text

from streamer import wire
from streamer.offline import job
from tests.support.faulty_counts import FAULTS, sound, spoilt
from tests.support.recordings import record, scan
from tests.support.service import live, wait_until
from tests.support.streams import blocks

SETTINGS = wire.ScanSettings("test", 128, 128, 20, dose=6.0)


def summary():
    return json.loads(Path("out/summary.json").read_text())


@pytest.fixture
def drawn(monkeypatch):
    """The words on the overview."""
    words = []

    def read(figure, path):
        words.extend(text.get_text() for text in figure.findobj(Text))

    monkeypatch.setattr(Figure, "savefig", read)
    return words


@pytest.fixture(scope="module")
def clipped_in_frame_1():
    counts = sound(128, (3,), dose=6.0, n=20)
    counts[1] = spoilt("clipped", counts[1])
    return counts.reshape(3, -1, 20)


@pytest.mark.usefixtures("no_overview")
@pytest.mark.parametrize("name", FAULTS)
def test_bad_counts_give_a_warning_and_no_figure(beamtrack, name):
    _, state, words = FAULTS[name]
    np.save("a.npy", samples := spoilt(name, sound()))
    refused = name in ("baseline", "gain", "uneven gain", "both", "byte order")
    printed = beamtrack("estimate", "a.npy", "--out", "out", status=int(refused))
    found = summary()
    [verdict] = [each for each in found["verdicts"] if each["state"] != "input"]
    assert (verdict["state"], verdict["frames"]) == (state, [[0, 0]])
    assert words in verdict["text"]
    assert verdict["text"] in printed.err
    assert found["warnings"] == [each["text"] for each in found["verdicts"]]
    assert "particles per visit" not in printed.out
    assert found["beam_model"] is None
    if state == "not_counts":
        assert (found["eta"], found["beam"], found["refused"]) == (None, None, refused)
        written = {path.stem for path in Path("out").iterdir()}
        assert written == {"electrons", "eta", "summary", "report"}
        if name != "byte order":  # whose samples are all left out as glitches
            assert tifffile.imread("out/eta.tif") == pytest.approx(samples.mean(axis=-1))
    else:
        assert (found["eta"]["trusted"], found["beam"]["trusted"]) == (False, False)
    assert verdict in json.loads(beamtrack("inspect", "a.npy", "--json").out)["verdicts"]


@pytest.mark.usefixtures("no_overview")
@pytest.mark.parametrize("name", ["a.npy", "a.mcap"])
def test_counts_with_a_fault_in_their_order_give_no_figure(beamtrack, name):
    np.save("a.npy", counts := sound().repeat(2, -1))
    settings = wire.ScanSettings("test", *counts.shape)
    record(Path("a.mcap"), blocks(settings, counts.reshape(1, -1, settings.n)))
    printed = beamtrack("estimate", name, "--out", "out")
    assert "read faster" in printed.err
    assert "particles per visit" not in printed.out
    found = summary()
    assert (found["eta"]["trusted"], found["beam"]["trusted"]) == (False, False)
    assert (found["beam_model"], tifffile.imread("out/measured.tif").any()) == (None, False)


@pytest.mark.usefixtures("no_overview")
def test_strict_changes_only_the_exit_status(beamtrack):
    np.save("good.npy", sound())
    np.save("bad.npy", spoilt("clipped", sound()))
    for command in (("inspect",), ("estimate", "--out", "out", "--overwrite")):
        assert not beamtrack(*command, "good.npy", "--strict").err
        assert beamtrack(*command, "bad.npy", "--strict", status=3) == beamtrack(
            *command, "bad.npy"
        )
    beamtrack("estimate", "*.npy", "--out", "both", "--jobs", 1, "--strict", status=3)
    assert len(list(Path("both").glob("*/eta.tif"))) == 2


@pytest.mark.usefixtures("no_overview")
def test_what_may_be_crowded_counts_keeps_its_images_until_the_dose_is_stated(beamtrack):
    np.save("a.npy", sound(dose=20.0, n=4))
    assert "state the dose" in beamtrack("estimate", "a.npy", "--out", "out").err
    assert (summary()["beam"], Path("out/eta.tif").exists()) == (None, True)
    beamtrack("estimate", "a.npy", "--dose", 20, "--out", "out", "--overwrite")
    assert summary()["beam"]["mean"] == pytest.approx(20, rel=0.2)


@pytest.mark.usefixtures("no_overview")
@pytest.mark.parametrize(("method", "trusted"), [("baseline", False), ("noncausal", True)])
def test_a_wrong_dose_spoils_only_the_methods_that_lean_on_it(beamtrack, method, trusted):
    np.save("a.npy", sound(64))
    printed = beamtrack("estimate", "a.npy", "--method", method, "--dose", 3, "--out", "out")
    assert "off_nominal in frame 0" in printed.err
    assert summary()["eta"]["trusted"] is trusted


def test_a_recordings_figures_come_from_its_sound_frames(beamtrack, clipped_in_frame_1, drawn):
    record(Path("a.mcap"), scan(clipped_in_frame_1, SETTINGS))
    printed = beamtrack("estimate", "a.mcap", "--method", "auto", "--out", "out")
    found = summary()
    assert [(each["state"], each["frames"]) for each in found["verdicts"]] == [
        ("saturated", [[1, 1]])
    ]
    assert found["eta"]["mean"] == pytest.approx(5, rel=0.03)
    assert (found["eta"]["trusted"], found["eta"]["frames_left_out"]) == (True, 1)
    measured = [tifffile.imread(f"out/measured-00000{frame}.tif").any() for frame in range(3)]
    assert measured[:2] == [True, False]
    assert f"particles per visit (without {measured.count(False)} frame" in printed.out
    assert "`total` from frame 1 on" in printed.err
    assert "All frames so far" not in drawn
    assert any("saturated in frame 1" in text for text in drawn)
    assert "saturated in frame 1" in beamtrack("inspect", "a.mcap").out


@pytest.mark.parametrize(("name", "status"), [("dark counts", 0), ("analogue", 0), ("gain", 1)])
def test_the_picture_has_the_verdict_and_no_scale(beamtrack, drawn, name, status):
    np.save("a.npy", spoilt(name, sound()))
    beamtrack("estimate", "a.npy", "--out", "out", status=status)
    assert any(f"{FAULTS[name][1]} in frame 0" in text for text in drawn)
    assert not any("λ" in text or "electrons per particle" in text for text in drawn)


def test_saved_frames_have_their_verdicts_before_the_scan_ends(tmp_path, clipped_in_frame_1):
    with live(save=tmp_path) as service:
        for frames in blocks(SETTINGS, clipped_in_frame_1[:2], 4096, lossless=True):
            service.sender.forward(frames)
        wait_until(lambda: list(tmp_path.glob("*/verdicts.json")))
    [folder] = tmp_path.iterdir()
    [verdict] = json.loads((folder / "verdicts.json").read_text())["verdicts"]
    assert (verdict["state"], verdict["frames"]) == ("saturated", [[1, 1]])
    assert (folder / "warnings.txt").read_text() == verdict["text"] + "\n"


@pytest.mark.usefixtures("no_overview")
def test_missing_frames_are_named(beamtrack):
    settings = wire.ScanSettings("test", 8, 8, 50)
    messages = scan(sound(8, (5,)).reshape(5, -1, 50), settings)
    record(Path("a.mcap"), messages[:10] + messages[11:24] + messages[32:])
    beamtrack("estimate", "a.mcap", "--out", "out")
    [verdict] = [each for each in summary()["verdicts"] if each["state"] == "losing_data"]
    assert (verdict["frames"], verdict["visits"]) == ([[1, 1], [3, 3]], 8)


def test_a_job_leaves_the_warning_filters_alone(tmp_path, monkeypatch):
    """They belong to the whole process, and a Dask worker runs jobs on several threads."""
    np.save(tmp_path / "花粉.npy", sound(8))
    options = {"max_iterations": 1, "tolerance": 1e-9}
    seen, filters = [], warnings.filters
    monkeypatch.setattr(Figure, "savefig", lambda *_: seen.append(warnings.filters is filters))
    found = job.run(job.Job((tmp_path / "花粉.npy",), tmp_path / "out", "noncausal", options))
    assert [each["state"] for each in found["verdicts"]] == ["not_converged"]
    assert seen == [True]
