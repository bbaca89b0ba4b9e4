from pathlib import Path

import pytest

from streamer.offline.destination import folder_names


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
