"""Samples that are sent again get a verdict wherever they come in, and fresh ones never do."""

import pytest

from estimators import VerdictWarning, estimate
from estimators.counts.repeats import RepeatWatch
from streamer import wire
from tests.support.faulty_counts import sound
from tests.support.streams import blocks, run_pipeline
from tests.support.waveforms import estimated, scanned, settings_of, visits_of


def fault_in(frames, step=None, *, waveform=False):
    watch = RepeatWatch(frames.shape[2], waveform=waveform)
    for number, visits in enumerate(visits_of(frames)):
        for index in range(0, len(visits), step or len(visits)):
            watch.add(visits[index:][:step], number, index)
    return watch.fault


def with_stale_row(frames):
    frames = frames.copy()
    frames[-1, 3] = frames[-1, 2]
    return frames


@pytest.mark.parametrize("dtype", ["u1", "u2", ">i4", "f4", "f8"])
@pytest.mark.parametrize("step", [1, 45, None])
def test_rows_and_frames_are_counted_however_they_are_cut(dtype, step):
    counts = sound(16, (3,)).astype(dtype)
    assert fault_in(counts, step) is None
    assert "1 of 48 scan lines, in frame 2," in fault_in(with_stale_row(counts), step)
    assert "32 of 48 scan lines, in frames 1 to 2," in fault_in(counts[[0, 0, 0]], step)


@pytest.mark.parametrize("visits", [100, 333])
def test_blocks_need_not_begin_with_a_line(visits):
    buffers = sound(64).reshape(-1, 50)[: 4096 // visits * visits].reshape(-1, visits, 50)
    counts = buffers.repeat(2, axis=0).reshape(-1, 50)[:4096].reshape(1, 64, 64, 50)
    assert fault_in(counts, 7) == fault_in(counts) is not None


@pytest.mark.parametrize("n", [2, 20, 200])
@pytest.mark.parametrize("dose", [0, 0.01, 0.3, 3, 30])
@pytest.mark.parametrize("side", [2, 32])
def test_faint_and_dark_lines_are_alike_by_chance(side, dose, n):
    counts = sound(side, (4096 // side**2,), yields=(0.1, 1), dose=dose, n=n)
    assert fault_in(counts) is None


@pytest.mark.parametrize("method", ["auto", "baseline"])
def test_python_warns(method):
    with pytest.warns(VerdictWarning, match="stale buffer"):
        (verdict,) = estimate(sound(24, (1,))[[0, 0]], method, dose=10).verdicts
    assert verdict.state == "input"


@pytest.mark.parametrize("visits", [5, 1024])
def test_a_stream_is_told_and_loses_nothing(visits):
    counts = visits_of(with_stale_row(sound(32, (2,), n=200)))
    settings = wire.ScanSettings("test", 32, 32, 200)
    found = run_pipeline(blocks(settings, counts, visits), ["auto"])
    (caveat,) = found.ended[0].caveats
    assert "1 of 64 scan lines, in frame 1," in caveat
    assert found.values("rows.auto", "measured").sum() == 2048


def test_a_waveform_is_told_too():
    samples = scanned(5, (6, 32)).samples
    assert estimated(samples).verdicts == ()
    stale = with_stale_row(samples)
    (verdict,) = estimated(stale).verdicts
    found = run_pipeline(blocks(settings_of(stale), visits_of(stale), 7), [])
    assert "1 of 6 scan lines" in verdict.text
    assert verdict.text in found.ended[0].caveats
