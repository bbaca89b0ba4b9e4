"""What the sequencer decided live also holds for the recordings."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

from estimators import Options
from streamer import wire
from streamer.recording import Recording, RecordingWriter, Truth, layout
from streamer.recording.recorder import Recorder
from tests.support.recordings import recorded
from tests.support.streams import SMALL, blocks, draw, run_pipeline

pytestmark = pytest.mark.usefixtures("no_overview")
OLD, NEW = (blocks(SMALL, draw(seed=seed)) for seed in (1, 2))


def test_a_rerun_with_a_gap_and_an_odd_block_is_the_same_live_replayed_and_estimated(beamtrack):
    recorder = Recorder(Path("scans"), estimators=["ar-map"], options=Options())
    rerun = [*NEW[:3], NEW[4], OLD[1], *NEW[5:], wire.encode_end("test")]
    live = run_pipeline([*OLD[:4], *rerun], sinks=[recorder])
    first, second = sorted(Path("scans").iterdir())
    replayed = run_pipeline(recorded(first) + recorded(second))
    np.testing.assert_array_equal(replayed.values(), live.values())

    beamtrack("estimate", second, "--out", "out")
    estimated = tifffile.imread("out/eta.tif")
    np.testing.assert_array_equal(np.delete(estimated, 3, axis=0), live.values()[4:])
    (told,) = live.ended[1].caveats
    assert told.startswith("16 visits were not used")
    inspected = json.loads(beamtrack("inspect", second, "--json").out)
    assert inspected["damage"] == []
    for found in (inspected, json.loads(Path("out/summary.json").read_text())):
        assert sum(told in warning for warning in found["warnings"]) == 1
    assert "not used" not in beamtrack("inspect", first).out


def test_a_block_after_a_gap_keeps_its_truth(beamtrack):
    with RecordingWriter("a.mcap") as writer:
        for row in (0, 2, 4, 7):
            writer.write(NEW[row], row, Truth(np.full(16, row + 1.0), np.full(16, 20.0)))
    beamtrack("estimate", "a.mcap", "--method", "ar-map", "--out", "out")
    assert tifffile.imread("out/true_eta.tif")[[0, 2, 4, 7], 0].tolist() == [1, 3, 5, 8]


def test_remarks_are_only_printable_sentences(tmp_path):
    with RecordingWriter(tmp_path / "a.mcap") as writer:
        writer.write(NEW[0], 0)
        writer.remark(["two\x1b senders"], 1)
    recording = Recording(tmp_path / "a.mcap")
    assert (len(list(recording)), recording.remarks, recording.damage) == (1, ["two senders"], [])
    with pytest.raises(ValueError, match="sentences"):
        layout.read_remarks(layout.add_remarks(recording.manifest.encode(), [7]))
