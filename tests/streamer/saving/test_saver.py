import json
from dataclasses import replace

import numpy as np
import tifffile

from streamer.saving.saver import FrameSaver
from tests.support.recordings import scan
from tests.support.service import live, wait_until
from tests.support.streams import SMALL, blocks, draw, raw_block, run_pipeline


def test_each_estimators_frames_are_saved_whatever_the_scans_name(tmp_path):
    settings, counts = replace(SMALL, scan="../up", pixel_size_m=2e-9), draw(frames=2)
    messages = scan(counts, settings)
    del messages[3], messages[-2]
    rows = run_pipeline(messages, ("ar-map", "hmm"), [FrameSaver(tmp_path / "in")])
    [folder] = tmp_path.glob("*/*")
    assert json.loads((folder / "scan.json").read_text())["scan"] == "../up"
    for estimator in ("ar-map", "hmm"):
        kinds = ("electrons", "eta", "lam", "measured")
        names = {f"{kind}-00000{frame}.tif" for kind in kinds for frame in (0, 1)}
        assert {path.name for path in (folder / estimator).iterdir()} == names
        for name in ("eta", "lam"):
            saved = np.vstack([*map(tifffile.imread, sorted(folder.glob(f"{estimator}/{name}-*")))])
            assert np.isnan(saved[[3, 15]]).all()
            expected = rows.values(f"rows.{estimator}", name)
            np.testing.assert_array_equal(np.delete(saved, [3, 15], 0), expected)
    with tifffile.TiffFile(folder / "hmm" / "electrons-000001.tif") as tiff:
        assert tiff.pages.first.resolution == (0.5, 0.5)
        np.testing.assert_array_equal(tiff.asarray()[0], counts[1, :16].sum(axis=1))


def test_a_frame_appears_when_it_is_finished_and_not_before(tmp_path):
    with live(save=tmp_path) as service:
        for frames in blocks(SMALL, draw(frames=2))[:12]:
            service.sender.forward(frames)
        wait_until(lambda: list(tmp_path.rglob("eta-000001.tif.part")))
        assert [path.name for path in tmp_path.rglob("eta-*.tif")] == ["eta-000000.tif"]
    assert len(list(tmp_path.rglob("eta-*.tif"))) == 2
    assert not list(tmp_path.rglob("*.part"))


def test_one_pixel_cannot_claim_gigabytes_of_disk(tmp_path, caplog):
    run_pipeline([raw_block(width=16_384, height=16_384)], sinks=[FrameSaver(tmp_path)])
    assert not list(tmp_path.rglob("*.tif*"))
    assert "were not saved" in caplog.text
