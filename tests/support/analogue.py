"""Scans of the simulator's analogue detector, for a service that has its detector file."""

from instrument_sim import Analogue, Simulator
from streamer import wire
from tests.support.waveforms import true_detector


def detector_file(folder):
    (folder / "detector.toml").write_text(true_detector().to_toml(), encoding="utf-8")
    return folder / "detector.toml"


class AnalogueScan:
    """A lossless scan of 128 x 128 pixels, so that health judges each frame once."""

    def __init__(self, service, name="analogue", **options):
        self.service = service
        self.simulator = own = Simulator(**{"size": 128, "detector": Analogue()} | options)
        self.settings = wire.ScanSettings(
            name,
            own.width,
            own.height,
            own.settings.n,
            own.settings.dose,
            dwell_s=own.dwell_s,
            signal="waveform",
        )

    def send(self, visits):
        for first in range(0, visits, 4096):
            block = self.simulator.read(min(4096, visits - first))
            keys = {"frame": block.frame, "index": block.index, "lossless": True}
            self.service.sender.forward(wire.encode_block(self.settings, block.counts, **keys))

    def send_frames(self, frames=1):
        self.send(frames * self.settings.visits)

    def end(self):
        self.service.sender.forward(wire.encode_end(self.settings.scan, "complete"))
