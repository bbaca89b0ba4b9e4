"""A pipe is cut as a file is, in bounded memory, and as its samples come."""

import io
import os
import threading

import numpy as np
import pytest

from streamer import wire
from streamer.offline.captures import CaptureOptions, pipe
from streamer.offline.feed import Feed
from streamer.offline.readers.items import ArrayOptions
from tests.support.captures import RATE, Scan, cut, noisy

SCAN = Scan(height=40, frames=10)
SIGNALS = {"line_sync": noisy(SCAN.trigger()), "frame_sync": noisy(SCAN.frame_trigger())}
FLAGS = {"raw": "f4", "sample_rate_hz": RATE, "size": (32, 40), "channel": 0}


class Trickle(io.BytesIO):
    def read(self, size):
        return super().read(min(size, 40_001))  # never a whole number of samples


def feed(warnings, stop=None, **flags):
    options = ArrayOptions(dwell_s=SCAN.dwell / RATE, capture=CaptureOptions(**FLAGS | flags))
    fail = lambda path, error: pytest.fail(str(error))  # noqa: E731
    return Feed(options, stop or threading.Event(), warnings.append, fail, lambda line: None)


@pytest.mark.parametrize("names", [["line_sync"], ["frame_sync"], [*SIGNALS]])
def test_a_pipe_gives_the_visits_of_a_file_and_drops_what_is_cut(monkeypatch, names):
    monkeypatch.setattr(pipe, "_PAGE_BYTES", 2**16)
    monkeypatch.setattr(pipe, "_MOST_PAGES", 20 * (len(names) + 1))  # of 35 for each channel
    data = np.stack([SCAN.detector(), *map(SIGNALS.get, names)], axis=1).astype("<f4")
    timing = {} if "line_sync" in names else {"line_period_s": SCAN.period / RATE}
    flags = {name: number for number, name in enumerate(names, 1)} | timing
    stream, warnings = Trickle(data.tobytes() + b"\0"), []
    *blocks, end = feed(warnings, raw_channels=data.shape[1], **flags).pipe(stream)
    stored = cut(SCAN, *(SIGNALS[name] if name in names else None for name in SIGNALS), **timing)
    assert len(blocks) == 400
    np.testing.assert_array_equal(
        [item.message.counts for item in blocks], [*stored.visits.values()]
    )
    assert isinstance(end.message, wire.End)
    [warning] = warnings
    assert "the last 1 byte(s)" in warning


def test_sweeps_are_sent_while_the_pipe_is_open_and_a_stop_ends_the_scan():
    data = np.stack([SCAN.detector(), SIGNALS["line_sync"]], axis=1).astype("<f4")[:100_000]
    reading, writing = os.pipe()
    stop = threading.Event()
    with os.fdopen(reading, "rb", buffering=0) as stream, os.fdopen(writing, "wb") as digitiser:
        thread = threading.Thread(target=lambda: (digitiser.write(data), digitiser.flush()))
        thread.start()
        items = feed([], stop, raw_channels=2, line_sync=1).pipe(stream)
        assert [next(items).message.index for _ in range(66)][-1] == 25 * 32
        thread.join()
        stop.set()
        assert isinstance([*items][-1].message, wire.End)
