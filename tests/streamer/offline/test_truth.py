import json

import numpy as np
import pytest
import tifffile

from estimators import Geometry
from instrument_sim import simulate
from streamer import wire
from streamer.cli import main
from streamer.offline.truth import TruthRows, copy_truth, truth_file, truth_of
from streamer.recording import Recording
from streamer.saving.images import FrameFiles


@pytest.mark.parametrize("lag", [0, 1.5])
@pytest.mark.parametrize(
    "kind", ["a.npy", "a.mcap --block 7", "a.npy --capture --detector analogue"]
)
def test_each_image_is_scored_in_its_own_coordinates(tmp_path, kind, lag):
    name, *more = kind.split()
    flags = f"simulate --size 12 --frames 3 --serpentine --flyback 2 --shift 1 -0.5 --lag {lag}"
    assert main([*flags.split(), "--out", str(tmp_path / name), *more]) == 0
    files = FrameFiles(tmp_path / "images", (12, 12), None, small_pixels=144)
    if name == "a.npy":
        copy_truth(truth_file(tmp_path / name), 3, files)
        with np.load(truth_file(tmp_path / name)) as truth:
            np.testing.assert_allclose(truth["shifts"], np.outer([0, 1, 2], [1, -0.5]))
    else:
        rows, reader = TruthRows(Geometry(12, 12, 200, serpentine=True), files), wire.Reader()
        for entry in list(Recording(tmp_path / name))[:-1]:
            block = reader.read(entry.frames)
            rows.add(block.frame, block.index, entry.truth)
        rows.flush()

    options = {"size": 12, "frames": 3, "serpentine": True, "flyback": 2, "shift": (1, -0.5)}
    met, aimed = simulate(lag=lag, **options).eta, simulate(**options).eta
    expected = {"eta": met[2], "denoised": aimed[2], "total": aimed[1], "total_denoised": aimed[1]}
    for image, truth in expected.items():
        np.testing.assert_allclose(tifffile.imread(truth_of(image, 2, 1, files)), truth, rtol=1e-6)
    assert truth_of("eta_sd", 2, 1, files) is None
    assert truth_of("eta", 3, 1, files) is None


def test_an_array_read_as_simulate_advises_is_scored_without_its_lag(tmp_path, capsys):
    flags = "simulate --size 96 --frames 3 --serpentine --lag 2 --flyback 5 --shift 0.5 0.5 --out"
    assert main([*flags.split(), str(tmp_path / "a.npy")]) == 0
    advice = capsys.readouterr().out.split("Read it with:")[1].split()
    assert main(["estimate", str(tmp_path / "a.npy"), *advice, "--out", str(tmp_path / "out")]) == 0
    errors = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))["errors"]
    # The error is over the totals of one, two and three frames, and alignment may cost a tenth.
    ideal = errors["eta_rmse"] * ((1 + 1 / 2 + 1 / 3) / 3) ** 0.5
    assert errors["total_denoised_rmse"] < errors["total_rmse"] < 1.1 * ideal
