"""A refusal names its real cause, and a fault of ours is never passed off as the user's."""

import numpy as np
import pytest

from streamer.offline import job, whole_frames
from streamer.offline.collector import Collector
from tests.support.recordings import FORMAT_1, read_every_way
from tests.support.streams import draw

pytestmark = pytest.mark.usefixtures("no_overview")

FRAME = draw(frames=1).reshape(8, 16, 20)


def broken(*_):
    return np.ones(3) + np.ones(4)


@pytest.mark.parametrize(
    ("owner", "name", "method"),
    [
        (whole_frames, "estimate_frame", "baseline"),
        (Collector, "rows", "ar-map"),
        ("estimators.registry", "live_estimator", "ar-map"),
    ],
)
def test_a_fault_in_the_pipeline_is_no_refusal(tmp_path, monkeypatch, owner, name, method):
    monkeypatch.setattr(*([f"{owner}.{name}"] if isinstance(owner, str) else [owner, name]), broken)
    np.save(tmp_path / "a.npy", FRAME)
    with pytest.raises(ValueError, match="broadcast"):
        job.run(job.Job((tmp_path / "a.npy",), tmp_path / "out", method, {"dose": 20}))


def test_the_check_on_malformed_recordings_sees_such_a_fault(tmp_path, monkeypatch):
    (path := tmp_path / "a.mcap").write_bytes(FORMAT_1.read_bytes())
    monkeypatch.setattr(Collector, "rows", broken)
    with pytest.raises(ValueError, match="broadcast"):
        read_every_way(path)


@pytest.mark.parametrize(
    ("counts", "flags", "cure"),
    [
        (FRAME * 0, (), "--dose"),
        (FRAME > 0, ("--dose", 20), "dt-nominal"),
        (FRAME, ("--max-iterations", 1, "--tolerance", 1e-12), "--max-iterations"),
    ],
)
def test_a_method_that_gives_up_says_why(beamtrack, counts, flags, cure):
    np.save("a.npy", counts)
    printed = beamtrack("estimate", "a.npy", "--out", "out", "--method", "noncausal", *flags).err
    [line] = [line for line in printed.splitlines() if "did not converge" in line]
    assert cure in line
    assert ("--max-iterations" in line) == (cure == "--max-iterations")


def test_a_second_method_is_refused(beamtrack):
    words = ("estimate", "a.npy", "--out", "out", "--method", "auto", "--method", "fdf")
    assert "both auto and fdf" in beamtrack(*words, status=2).err
