import pytest

from estimators import Options
from instrument_sim import Analogue, Simulator
from streamer import wire
from streamer.common import clock
from streamer.health import HealthMonitor, Thresholds
from streamer.pipeline import Pipeline
from streamer.pipeline.stats import StreamStats
from tests.support.streams import feed


class Bench:
    """A simulator, the pipeline and a monitor, without sockets. A `file` means waveforms."""

    def __init__(
        self, beam="him", *, names=(), hint=True, limits=None, file=None, sinks=None, **options
    ):
        usual = {"size": 128, "detector": Analogue()} if file else {"size": (256, 512)}
        self.simulator = simulator = Simulator(beam, **usual | options)
        self.settings = wire.ScanSettings(
            "bench",
            simulator.width,
            simulator.height,
            simulator.settings.n,
            dose=simulator.settings.dose if hint else None,
            dwell_s=simulator.dwell_s,
            order="serpentine" if simulator.settings.serpentine else "raster",
            line_repeats=simulator.settings.line_repeats,
            signal="waveform" if file else "counts",
        )
        stats = StreamStats()
        self.monitor = HealthMonitor(Thresholds(**{"idle_s": 1e9} | (limits or {})), stats)
        every = [self.monitor, *(sinks(stats) if sinks else ())]
        self.pipeline = Pipeline(
            names, Options(), every, stats=stats, detector=file and file.to_toml()
        )
        self.lam = []

    def send(self, block):
        self.lam.append(block.lam)
        keys = {"frame": block.frame, "index": block.index, "dwell_scale": block.dwell_scale}
        feed(self.pipeline, [wire.encode_block(self.settings, block.counts, **keys)], clock.now())

    def scan(self, frames=1, visits=4096):
        for block in self.simulator.blocks(frames, visits=visits):
            if not block.lost:
                self.send(block)
        self.pipeline.flush()
        while self.pipeline.row_waiting:
            self.pipeline.flush()
        return self.monitor.report()

    def end(self, **keys):
        feed(self.pipeline, [wire.encode_end(self.settings.scan, **keys)])
        return self.monitor.report()


@pytest.fixture
def bench():
    return Bench
