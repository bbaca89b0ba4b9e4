"""Which file of a watched folder is ready, and when."""

import os

import numpy as np
import pytest

from streamer.offline.captures.folder import Folder
from tests.support import scopes


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def folder(tmp_path, warnings):
    return Folder(tmp_path, raw=False, settle_s=1, warn=warnings.append)


def taken(folder, now):
    names = []
    while (path := folder.ready(now)) is not None:
        folder.sent(path)
        names.append(path.name)
    return names


def test_finished_captures_are_taken_once_in_the_order_of_their_numbers(tmp_path, folder):
    for name in ("run10.npy", "run9.npy", "run9.truth.npz", "run11.npy.part", "screen.png"):
        (tmp_path / name).write_bytes(b"x")
    assert taken(folder, 0) == []
    assert taken(folder, 1) == ["run9.npy", "run10.npy"]
    assert (taken(folder, 9), folder.pending) == ([], False)


def test_a_file_that_is_still_growing_holds_back_the_later_ones(tmp_path, folder):
    (tmp_path / "2.npy").write_bytes(b"x")
    for now in range(4):
        (tmp_path / "1.npy").write_bytes(b"x" * now)
        assert taken(folder, now) == []
    assert taken(folder, 4) == ["1.npy", "2.npy"]


def test_a_file_that_is_saved_over_is_new_and_one_that_grew_is_reported(tmp_path, folder, warnings):
    for now, (data, names) in enumerate([(b"ab", ["a.csv"]), (b"cd", ["a.csv"]), (b"cde", [])]):
        (tmp_path / "a.csv").write_bytes(data)
        os.utime(tmp_path / "a.csv", (now, now))
        assert taken(folder, 2 * now) + taken(folder, 2 * now + 1) == names
    [warning] = warnings
    assert "a.csv grew after it was sent" in warning


def test_an_unreadable_file_is_waited_for_and_then_skipped(tmp_path, folder, warnings):
    for name in ("1.npy", "2.npy"):
        (tmp_path / name).write_bytes(b"x")
    folder.ready(0)
    folder.failed(folder.ready(1), "1.npy is short")
    assert (taken(folder, 2), warnings) == ([], [])
    assert taken(folder, 9) == ["2.npy"]
    assert warnings == ["skipped, until it changes: 1.npy is short"]


@pytest.mark.parametrize("order", ["12", "21"])
def test_the_files_of_one_acquisition_are_taken_once_and_together(tmp_path, folder, order):
    for now, channel in zip((0, 0.8), order, strict=True):
        (tmp_path / f"C{channel}a.trc").write_bytes(scopes.lecroy(np.ones((1, 9), "i2"), 1e-8))
        assert taken(folder, now) == []
    assert taken(folder, 1.5) == []
    assert len(taken(folder, 2) + taken(folder, 9) + taken(folder, 19)) == 1
