from dataclasses import replace

import numpy as np
import pytest

from estimators import Rows
from streamer.web.charts import TRACE_PIXELS, TRACE_POINTS, TREND_SPANS_S, RecentBeam, Trend
from tests.support.streams import SMALL


def rows(lam, row=0):
    lam = np.array(lam, np.float32)
    return Rows("rows", 0, row, {"eta": lam, "lam": lam})


def test_the_band_comes_from_an_error_bar_for_each_pixel_or_one_for_all():
    trace = RecentBeam(replace(SMALL, width=2))
    assert trace.describe() is None
    trace.add(rows([[20, np.nan]]), np.float32([[1, np.nan]]))
    trace.add(rows([[10, 1]], row=1), 2.0)
    assert trace.describe()["points"] == [[20, 18.04, 21.96], None, [10, 6.08, 13.92], [1, 0, 4.92]]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [1, 2, 3, 4]),
        ({"order": "serpentine"}, [1, 2, 4, 3]),
        ({"order": "serpentine", "line_repeats": 2}, [1, 2, 3, 4]),
    ],
)
def test_points_are_in_the_order_of_acquisition(changes, expected):
    trace = RecentBeam(replace(SMALL, width=2, **changes))
    trace.add(rows([[1, 2], [3, 4]]), 0.0)
    assert [point[0] for point in trace.describe()["points"]] == expected


@pytest.mark.parametrize("batch", [1, 3, 100])
def test_only_the_newest_rows_are_kept(batch):
    trace = RecentBeam(replace(SMALL, width=512))
    lam = np.arange(300.0).repeat(512).reshape(300, 512)
    for row in range(0, 300, batch):
        trace.add(rows(lam[row : row + batch], row), 0.0)
    described = trace.describe()
    assert (described["pixels"], len(described["points"])) == (TRACE_PIXELS, TRACE_POINTS)
    assert sorted({point[0] for point in described["points"]}) == [296, 297, 298, 299]


def test_the_trend_keeps_a_short_dip_shows_gaps_and_forgets():
    trend = Trend()
    for now, lam in [(1000.0, 20), (1000.1, 2), (1000.2, 23), (1001.0, 19)]:
        trend.add(now, lam)
    assert trend.describe(1001.2)["points"][-4:] == [None, [15, 2, 23], None, [19, 19, 19]]
    assert not any(trend.describe(1002 + TREND_SPANS_S[-1])["points"])
