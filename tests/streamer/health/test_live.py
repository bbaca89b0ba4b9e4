"""Health as the running service shows it, with the default estimator."""

import json
import threading
from itertools import groupby

from instrument_sim import Simulator
from streamer import wire
from streamer.health import Thresholds
from streamer.sink import Sink
from tests.support.service import PATIENCE_S, live, until_end

SIDE, BLOCK = 512, 8192  # visits
STATE_OF = {
    "tip-decay": "drifting",
    "drop-out": "no_signal",
    "current-step": "off_nominal",
    "flicker": "unstable",
    "dark-counts": "poor_fit",
    "saturation": "saturated",
    "lost-blocks": "losing_data",
}
SETTINGS = wire.ScanSettings("private sample", SIDE, SIDE, n=100, dose=20.0)


class Progress(Sink):
    def __init__(self):
        self.blocks = threading.Semaphore(0)

    def block_processed(self, scan, batch):
        if (batch.index + batch.histograms.visits) % BLOCK == 0:  # A block may come in pieces.
            self.blocks.release()


def test_each_fault_shows_on_the_topic_in_the_status_and_in_the_metrics():
    simulator, progress = Simulator("him", size=SIDE, n=SETTINGS.n, seed=3), Progress()

    sent, follows_gap = [], False

    def states_over_a_frame():
        nonlocal follows_gap
        for _ in range(SIDE**2 // BLOCK):
            if not (block := simulator.read(BLOCK)).lost:
                keys = {"frame": block.frame, "index": block.index, "lossless": True}
                service.sender.forward(wire.encode_block(SETTINGS, block.counts, **keys))
                sent.append(block)
                while sent and not follows_gap:  # A block after a gap is taken only with the next.
                    assert progress.blocks.acquire(timeout=PATIENCE_S)
                    sent.pop(0)
            follows_gap = block.lost
            yield json.loads(service.get("/api/status"))["state"]

    with live(estimators=("auto",), sinks=[progress], health=Thresholds(idle_s=1e9)) as service:
        subscriber = service.subscribe("health")
        assert set(states_over_a_frame()) == {"ok"}
        for fault, state in STATE_OF.items():
            simulator.faults.switch(fault)
            assert state in states_over_a_frame(), fault
            assert f'beamtrack_state{{state="{state}"}} 1' in service.get("/metrics")
            simulator.faults.switch(fault, False)
            assert "ok" in states_over_a_frame(), fault
        assert "private" not in service.get("/metrics")
        service.sender.forward(wire.encode_end(SETTINGS.scan, "aborted"))
        reports = [output.header for output in until_end(subscriber)[:-1]]

    published = (state for state, _ in groupby(report["state"] for report in reports))
    assert all(state in published and "ok" in published for state in STATE_OF.values())
    assert all(report["reason"] and report["advice"] for report in reports)
