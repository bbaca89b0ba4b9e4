import numpy as np
import pytest

from estimators import Geometry
from streamer.offline.report import beam_table
from streamer.offline.report.beam_table import BeamTable

IMAGE = np.array([[1.0, 2, 3], [4, np.nan, 6]])


def test_lines_follow_a_serpentine_beam_through_its_flyback(tmp_path):
    beam = BeamTable(Geometry(3, 2, 2, serpentine=True, flyback=2), [5], 1e-6)
    beam.add("measured", 0, 0, np.isfinite(IMAGE))
    beam.add("lam", 0, 0, IMAGE)
    beam.write_csv(tmp_path / "beam.csv")
    table = np.genfromtxt(tmp_path / "beam.csv", delimiter=",", names=True)
    assert table[["frame", "row", "column"]].tolist()[2:4] == [(5, 0, 2), (5, 1, 2)]
    np.testing.assert_array_equal(table["lam"], [1, 2, 3, 6, np.nan, 4])
    assert table.dtype.names[-1] == "measured"
    assert table["measured"].tolist() == [1, 1, 1, 1, 0, 1]
    assert table["time_s"] * 1e6 == pytest.approx([0, 1, 2, 5, 6, 7])
    assert table["current_a"][0] == pytest.approx(1.602177e-13, abs=0)


def test_a_long_scan_is_averaged_over_the_pixels_that_came(monkeypatch):
    monkeypatch.setattr(beam_table, "_MAX_POINTS", 3)
    beam = BeamTable(Geometry(3, 2, 2), [0, 1], None)
    for nth in range(2):
        for row in range(2):
            beam.add("lam", nth, row, IMAGE[row : row + 1])
            beam.add("measured", nth, row, np.isfinite(IMAGE[row : row + 1]))
    assert beam.table(slice(None))["measured"] == pytest.approx([1, 3 / 4, 3 / 4])
    assert beam.table(slice(None))["lam"] == pytest.approx([10 / 4, 9 / 3, 13 / 3])
