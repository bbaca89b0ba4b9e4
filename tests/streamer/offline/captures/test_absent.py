"""Samples that a capture lacks leave their rows empty, and cost no others."""

import h5py
import numpy as np
import pytest

from streamer.errors import UserError
from streamer.offline.captures import CaptureOptions, open_capture
from streamer.offline.readers.items import ArrayOptions
from streamer.offline.sources import open_source
from tests.support import scopes
from tests.support.arrays import cut, save_hdf5
from tests.support.captures import RATE, Scan, noisy

SCAN = Scan(frames=4)
CHUNK = 1000


SIGNALS = (SCAN.detector(), noisy(SCAN.trigger()), noisy(SCAN.frame_trigger()))
SAMPLES = (np.stack(SIGNALS, axis=1) * 1000 + 100).astype("i2")


def rows(path, **flags):
    """The samples of each sweep by its number, and the warnings."""
    capture = CaptureOptions(0, RATE, size=(SCAN.width, SCAN.height), line_sync=1, **flags)
    with open_source([path], ArrayOptions(dwell_s=SCAN.dwell / RATE, capture=capture)) as source:
        blocks = [item.message for item in source.items()][:-1]
        found = {b.frame * SCAN.height + b.index // SCAN.width: b.counts for b in blocks}
        return found, "\n".join(source.warnings)


def assert_rows(found, whole, start, stop=np.inf):
    """All but those that need a sample from `start` to `stop` are as in the whole capture."""
    clear = (SCAN.starts + SCAN.sweep < start) | (SCAN.starts - 5 > stop)
    assert found.keys() >= set(np.flatnonzero(clear))
    for sweep, samples in found.items():
        visits = len(samples) - (sweep == max(found))  # whose last few samples may be mirrored
        np.testing.assert_array_equal(samples[:visits], whole[sweep][:visits])


def with_hole(path, start, stop):
    with h5py.File(path, "w") as file:
        data = file.create_dataset("data", SAMPLES.shape, "i2", chunks=(CHUNK, 3))
        data[:start], data[stop:] = SAMPLES[:start], SAMPLES[stop:]
    return path


@pytest.mark.parametrize("frame_sync", [None, 2])
@pytest.mark.parametrize("hole", [(7, 8), (17, 25), (41, 999)])
def test_chunks_that_were_never_written(tmp_path, hole, frame_sync):
    whole, _ = rows(save_hdf5(tmp_path / "whole.h5", SAMPLES))
    start, stop = (CHUNK * each for each in hole)
    found, warnings = rows(with_hole(tmp_path / "a.h5", start, stop), frame_sync=frame_sync)
    assert_rows(found, whole, start, stop)
    assert "never written" in warnings


@pytest.mark.parametrize("frame_sync", [None, 2])
@pytest.mark.parametrize("hole", [(15, 40), (25, 57)])
def test_no_row_is_misplaced_after_a_hole_of_more_than_a_frame(tmp_path, hole, frame_sync):
    whole, _ = rows(save_hdf5(tmp_path / "whole.h5", SAMPLES))
    found, _ = rows(with_hole(tmp_path / "a.h5", *np.multiply(hole, CHUNK)), frame_sync=frame_sync)
    row_of = {
        samples.astype("i2").tobytes(): sweep % SCAN.height for sweep, samples in whole.items()
    }
    for sweep, samples in found.items():
        assert row_of[samples.astype("i2").tobytes()] == sweep % SCAN.height
    np.testing.assert_array_equal(found[max(found)], whole[max(whole)])


def test_a_hole_at_the_start_leaves_the_rows_in_doubt(tmp_path):
    assert "may be misplaced" in rows(with_hole(tmp_path / "a.h5", 0, 5 * CHUNK))[1]


@pytest.mark.parametrize("padding", [0, np.nan])
def test_the_padding_of_an_aborted_capture(tmp_path, padding):
    whole, _ = rows(save_hdf5(tmp_path / "whole.h5", SAMPLES))
    padded = SAMPLES.astype("f4")
    padded[41_300:] = padding
    found, warnings = rows(save_hdf5(tmp_path / "a.h5", padded))
    assert_rows(found, whole, 41_300)
    assert f"the last {len(SAMPLES) - 41_300:,} samples" in warnings


def save_npy(folder):
    np.save(folder / "a.npy", SAMPLES)
    return [folder / "a.npy"]


def save_each(suffix, encode):
    def save(folder):
        paths = [folder / f"ch{number}{suffix}" for number in (1, 2)]
        for path, samples in zip(paths, SAMPLES.T[:2], strict=True):
            path.write_bytes(encode(samples[None], 1 / RATE))
        return paths

    return save


@pytest.mark.parametrize(
    "save", [save_npy, save_each(".trc", scopes.lecroy), save_each(".wfm", scopes.tektronix)]
)
def test_the_whole_frames_of_a_file_that_is_cut_short(tmp_path, save):
    paths = save(tmp_path)
    whole, _ = rows(paths[0])
    cut(paths[-1], 0.6)
    found, warnings = rows(paths[0])
    assert_rows(found, whole, 0.59 * len(SAMPLES))
    assert "cut short" in warnings
    cut(paths[-1], 0.3)
    with pytest.raises(UserError, match=r"is cut short.*no whole frame"):
        rows(paths[0])


def test_a_channel_behind_a_broken_link_is_named(tmp_path):
    with h5py.File(save_hdf5(tmp_path / "a.h5", SAMPLES[:, 1], "sync"), "a") as file:
        file["detector"] = h5py.ExternalLink("gone.h5", "data")
    with open_capture(tmp_path / "a.h5") as capture:
        assert "'gone.h5' is missing" in capture.warnings[0]


def test_the_files_of_another_specimen_are_no_channels(tmp_path):
    for name, samples in zip(("C1_ch1", "C1_ch2", "C2_ch1"), SAMPLES.T[[0, 1, 0]], strict=True):
        (tmp_path / f"{name}.wfm").write_bytes(scopes.tektronix(samples[None], 1 / RATE))
    with open_capture(tmp_path / "C1_ch1.wfm") as capture:
        np.testing.assert_array_equal(capture.read(1), SAMPLES[:, 1] * scopes.GAIN + scopes.OFFSET)
