import pytest

from streamer.recording.compression import LZ4_FOR_S, CompressionChoice
from streamer.recording.writer import COPY, LZ4, ZSTD


def after_writing(bytes_per_s):
    choice = CompressionChoice()
    for _ in range(20):
        choice.note_write(2**20, 2**20 / bytes_per_s)
    return choice


@pytest.mark.parametrize(("late_s", "busy"), [(0.15, False), (0.0, True)])
def test_a_late_recorder_or_a_busy_service_packs_lightly_for_a_while(late_s, busy):
    choice = after_writing(3e9)
    assert choice.choose(0.0, 0.05, busy=False) is ZSTD
    assert choice.choose(1.0, late_s, busy=busy) is LZ4
    assert choice.choose(LZ4_FOR_S, 0.0, busy=False) is LZ4
    assert choice.choose(LZ4_FOR_S + 2, 0.0, busy=False) is ZSTD


def test_a_very_late_recorder_only_copies_unless_the_disk_is_what_holds_it_up():
    assert after_writing(3e9).choose(0.0, 0.5, busy=False) is COPY
    assert after_writing(1e8).choose(0.0, 0.5, busy=False) is LZ4
    assert CompressionChoice().choose(0.0, 0.5, busy=False) is LZ4
