"""Links are followed, and data that is spread over several files comes from the right one."""

import shutil

import h5py
import numpy as np
import pytest

from streamer.offline.readers.refusals import ArrayFileError
from tests.support.arrays import draw_counts, read_all, save_hdf5, save_ome, save_virtual

COUNTS, OTHER = (draw_counts(np.full((2, 8, 8), 5.0), seed=seed) for seed in (0, 1))
STACK, OTHER_STACK = (np.moveaxis(each, 3, 1) for each in (COUNTS, OTHER))


def assert_whole(path, expected=COUNTS, **options):
    found, warnings = read_all(path, **options)
    np.testing.assert_array_equal(found, expected)
    assert not warnings


def master(path, **links):
    path.parent.mkdir(exist_ok=True)
    with h5py.File(path, "a") as file:
        file.update({name.replace("_", "/"): link for name, link in links.items()})
    return path


def test_an_array_is_one_candidate_under_all_its_names(tmp_path):
    path = master(
        save_hdf5(tmp_path / "a.nxs", COUNTS, "entry/detector/raw"),
        entry_data_counts=h5py.SoftLink("/entry/detector/raw"),
        entry_same=h5py.SoftLink("detector"),
        entry_detector_up=h5py.SoftLink("/entry"),
    )
    for variable in (None, "entry/detector/raw", "/entry/data/counts", "entry/same/raw"):
        assert_whole(path, variable=variable)


def test_a_soft_link_through_an_external_link_to_a_group(tmp_path):
    save_hdf5(tmp_path / "part.h5", COUNTS, "run/raw")
    links = {"entry": h5py.ExternalLink("part.h5", "/run"), "data": h5py.SoftLink("/entry/raw")}
    for variable in (None, "entry/raw", "data"):
        assert_whole(
            master(tmp_path / f"{variable and len(variable)}.h5", **links), variable=variable
        )


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        (h5py.ExternalLink("part1.h5", "/data"), "'part1.h5' is missing"),
        (h5py.SoftLink("/nowhere"), "has no '/nowhere'"),
        (h5py.SoftLink("/data"), "in a circle"),
    ],
)
def test_a_link_that_leads_nowhere_is_named(tmp_path, link, cause):
    path = master(tmp_path / "a.h5", data=link)
    with pytest.raises(ArrayFileError, match=cause):
        read_all(path)
    assert cause in read_all(master(path, dark=OTHER))[1]


def test_a_part_is_never_taken_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = save_virtual(tmp_path / "run" / "a.h5", COUNTS, ["0.h5", "1.h5"])
    (path.parent / "1.h5").rename("1.h5")
    assert np.isnan(read_all(path)[0][1]).all()
    with pytest.raises(ArrayFileError, match=r"'1\.h5' is missing"):
        read_all(master(path.with_name("b.h5"), data=h5py.ExternalLink("1.h5", "data")))


def test_a_copied_set_is_read_from_the_copy_when_the_original_is_overwritten(tmp_path):
    names = [tmp_path / "scope" / f"{frame}.h5" for frame in range(2)]
    save_virtual(tmp_path / "scope" / "a.h5", COUNTS, names)
    path = shutil.copytree(tmp_path / "scope", tmp_path / "kept") / "a.h5"
    assert_whole(path)
    save_virtual(tmp_path / "scope" / "a.h5", OTHER, names)
    found, warnings = read_all(path)
    np.testing.assert_array_equal(found, COUNTS)
    assert "'0.h5' is taken from beside a.h5" in warnings


def test_parts_of_one_name_are_not_mixed_up(tmp_path):
    names = [tmp_path / folder / "part.h5" for folder in "ab"]
    assert_whole(path := save_virtual(tmp_path / "a" / "all.h5", COUNTS, names))
    names[1].unlink()
    assert np.isnan(read_all(path)[0][1]).all()


def test_any_file_of_an_ome_set_gives_the_whole(tmp_path):
    for path in save_ome(tmp_path, [STACK], [(0, range(30)), (0, range(30, 100))]):
        assert_whole(path, axes="fnhw")


def test_each_position_of_an_ome_set_is_read_from_its_own_file(tmp_path):
    paths = save_ome(tmp_path, [STACK, OTHER_STACK], [(0, range(100)), (1, range(100))])
    assert_whole(paths[0], axes="fnhw")
    assert_whole(paths[1], OTHER, axes="fnhw")
    assert_whole(paths[1], axes="fnhw", variable="0")


def test_a_part_of_an_ome_set_that_is_foreign_or_absent(tmp_path):
    parts = [(0, range(50)), (0, range(50, 100))]
    first, second = save_ome(tmp_path, [STACK], parts)
    (tmp_path / "later").mkdir()
    save_ome(tmp_path / "later", [OTHER_STACK], parts, "later")[1].replace(second)
    for cause in ("is from another acquisition", "is missing"):
        found, warnings = read_all(first, axes="fnhw")
        np.testing.assert_array_equal(found, [COUNTS[0], COUNTS[1] * np.nan])
        assert f"'1.ome.tif' {cause}" in warnings
        second.unlink(missing_ok=True)
