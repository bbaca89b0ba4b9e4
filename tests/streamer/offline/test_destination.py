from pathlib import Path

import pytest

from streamer.offline.destination import folder_names, keep_detector, staged


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("a.npy b.npy", "a b"),
        ("a.npy A.mat b.npy", "a-npy A-mat b"),
        ("monday/a.npy tuesday/a.npy", "monday-a tuesday-a"),
        ("x/day/a.npy y/day/a.npy", "1-a 2-a"),
        ("...npy b.npy", "input b"),
    ],
)
def test_each_input_gets_a_folder_of_its_own(paths, names):
    assert folder_names([*map(Path, paths.split())]) == names.split()


def results(out, detector=None):
    with staged(out, overwrite=True, inputs=[]) as scratch:
        (scratch / "summary.json").touch()
        if detector:
            keep_detector(scratch, detector)
    return {path.name: path.read_text("utf-8") for path in out.iterdir()}


def test_the_detector_of_earlier_results_goes_with_them(tmp_path):
    first = results(tmp_path, "polarity = 1")["detector.toml"]
    assert results(tmp_path, first)["detector.toml"] == first
    assert results(tmp_path, "polarity = -1")["detector.toml"].endswith("\npolarity = -1")
    assert results(tmp_path).keys() == {"summary.json"}


def test_a_calibration_in_the_folder_is_never_replaced(tmp_path):
    (tmp_path / "detector.toml").write_text("mine", "utf-8")
    found = results(tmp_path, "learned")
    assert found["detector.toml"] == "mine"
    assert found["detector-used.toml"].endswith("\nlearned")
    assert results(tmp_path) == {"summary.json": "", "detector.toml": "mine"}


def test_a_result_that_no_later_run_would_remove_is_a_fault(tmp_path):
    with pytest.raises(AssertionError), staged(tmp_path, overwrite=True, inputs=[]) as scratch:
        (scratch / "novel.tif").touch()
