from datetime import UTC, datetime, timedelta

from streamer.saving.names import create_unique, started_at


def test_scans_that_start_together_get_names_in_their_order(tmp_path):
    def make(name):
        (tmp_path / name).mkdir()
        return name

    now = datetime(2025, 1, 2, 3, 4, 5, 999_999, UTC)
    times, names = zip(*(create_unique(now, make) for _ in range(2)), strict=True)
    assert names == ("scan-20250102T030405-999999Z", "scan-20250102T030406-000000Z")
    assert times == tuple(map(started_at, names)) == (now, now + timedelta(microseconds=1))
