import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from streamer import wire
from tests.support.recordings import FORMAT_1, record, scan
from tests.support.streams import SMALL, blocks, draw


def inspected(beamtrack, *words):
    return json.loads(beamtrack("inspect", "--json", *words).out)


def test_a_recording_in_words_and_in_json(beamtrack):
    mean = np.mean(np.arange(240) * 7 % 23)
    text = beamtrack("inspect", FORMAT_1).out
    for words in ("6 x 4 pixels, n = 5", "0.007 s", "2 complete", f"{mean:.4g} per sample"):
        assert words in text
    expected = {"scan": "Probe µ 1", "width": 6, "height": 4, "n": 5, "frames": 2, "visits": 48}
    expected |= {"duration_s": 0.007, "gaps": [], "damage": [], "status": "complete", "truth": True}
    expected |= {"mean_counts_per_sample": mean, "started": "2023-11-14T22:13:20+00:00"}
    assert inspected(beamtrack, FORMAT_1).items() >= expected.items()


def test_gaps_at_the_start_in_the_middle_and_at_the_end(beamtrack):
    rows = blocks(SMALL, draw(frames=3), first_frame=4)
    record(Path("a.mcap"), [*rows[1:7], *rows[8:-2], wire.encode_end("test", frames=8)])
    found = inspected(beamtrack, "a.mcap")
    gaps = [(gap["frame"], gap["index"], gap["visits"]) for gap in found["gaps"]]
    assert gaps == [(4, 0, 16), (4, 112, 16), (6, 96, 160)]
    assert (found["visits_missed"], found["frames"], found["complete_frames"]) == (192, 3, 1)
    assert "160 visits from frame 6, index 96" in beamtrack("inspect", "a.mcap").out


def test_damage_is_listed_with_the_visits_it_cost(beamtrack):
    data = bytearray(record(Path("a.mcap"), scan(draw())).read_bytes())
    data[len(data) // 3] ^= 1
    Path("a.mcap").write_bytes(data[:-1])
    found = inspected(beamtrack, "a.mcap")
    assert (found["blocks_lost"], found["visits_missed"], len(found["damage"])) == (1, 16, 3)
    text = beamtrack("inspect", "a.mcap").out
    assert all(finding in text for finding in found["damage"])


def test_an_array_beside_a_bad_file(beamtrack):
    counts = draw(frames=2).reshape(2, 8, 16, 20)
    np.savez("a.npz", raw=counts)
    printed = beamtrack("inspect", "absent.npy", "a.npz", "--dwell", 1e-3, "--json", status=1)
    assert "absent.npy does not exist" in printed.err
    found = json.loads(printed.out)
    assert (found["variable"], found["frames"], found["duration_s"]) == ("raw", 2, 0.256)
    assert found["mean_counts_per_visit"] == pytest.approx(counts.sum(axis=-1).mean())
    assert "16 x 8 pixels" in beamtrack("inspect", "a.npz").out


def test_a_scans_name_cannot_steer_the_terminal(beamtrack):
    record(Path("a.mcap"), scan(draw(), replace(SMALL, scan="\x1b[2J{n}\n")))
    assert "?[2J{n}?\n" in beamtrack("inspect", "a.mcap").out
