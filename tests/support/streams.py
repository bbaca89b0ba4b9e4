"""Making streams of messages, and running them through a pipeline without sockets."""

import msgpack
import numpy as np

from estimators import Options
from streamer import wire
from streamer.pipeline import Pipeline
from streamer.sink import Sink

SMALL = wire.ScanSettings("test", width=16, height=8, n=20, dose=20.0)
WAVE = wire.ScanSettings(
    "test", width=16, height=8, n=20, dose=2.0, dwell_s=2e-7, signal="waveform"
)


def draw(settings=SMALL, frames=1, seed=0):
    """(frames, visits, n) counts from a steady beam on a specimen of yield 3."""
    rng = np.random.default_rng(seed)
    shape = (frames, settings.visits, settings.n)
    return rng.poisson(3.0 * rng.poisson((settings.dose or 20.0) / settings.n, shape)).astype("u1")


def blocks(settings, counts, visits=None, first_frame=0, **keys):
    """The wire messages of (frames, visits, n) counts, one row each unless `visits` is given."""
    step = visits or settings.width
    return [
        wire.encode_block(settings, frame[index : index + step], frame=number, index=index, **keys)
        for number, frame in enumerate(counts, first_frame)
        for index in range(0, len(frame), step)
    ]


def raw_block(payload=bytes(20), **changes):
    """A one-visit block of `SMALL`, with header keys changed, or removed if given as `...`."""
    header = {"v": 1, "scan": "test", "frame": 0, "index": 0, "width": 16, "height": 8}
    header |= {"n": 20, "dtype": "u1", "dose": 20.0, **changes}
    return [b"counts", msgpack.packb({k: v for k, v in header.items() if v is not ...}), payload]


def raw_waveform(payload=bytes(40), **changes):
    """Like `raw_block`, for `WAVE` in 16-bit samples."""
    keys = {"dtype": "i2", "dose": WAVE.dose, "dwell_s": WAVE.dwell_s} | changes
    return [b"waveform", *raw_block(payload, **keys)[1:]]


class Collector(Sink):
    """Keeps everything a pipeline tells its sinks."""

    def __init__(self):
        self.events, self.results, self.batches, self.beams, self.ended = [], [], [], [], []

    def scan_started(self, scan):
        self.events.append(("started", scan.name))

    def rows(self, scan, estimator, rows):
        self.events.append((rows.kind, rows.frame))
        self.results.append((f"{rows.kind}.{estimator}", rows))

    def beam(self, scan, beam):
        self.beams.append(beam)

    def block_processed(self, scan, batch):
        self.batches.append(batch)

    def frame_finished(self, scan, frame):
        self.events.append(("finished", frame))

    def scan_ended(self, scan):
        self.events.append(("ended", scan.name))
        self.ended.append(scan)

    def values(self, topic="rows.ar-map", name="eta"):
        """Every row of a topic, stacked in the order of delivery."""
        return np.concatenate([rows.arrays[name] for t, rows in self.results if t == topic])


def feed(pipeline, messages, arrival=0.0):
    reader = wire.Reader()
    for frames in messages:
        try:
            message = reader.read(frames)
        except wire.Rejected as error:
            pipeline.reject(error)
        else:
            pipeline.feed(message, arrival)


def run_pipeline(messages, names=("ar-map",), sinks=(), **options):
    """Run messages to the end. Returns a `Collector` with the pipeline's `stats` attached."""
    collector = Collector()
    pipeline = Pipeline(names, Options(**options), [collector, *sinks])
    feed(pipeline, messages)
    pipeline.close()
    collector.stats = pipeline.stats
    return collector
