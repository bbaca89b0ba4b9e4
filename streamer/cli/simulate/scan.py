"""A simulator's scan as wire messages, sent at an instrument's pace."""

from __future__ import annotations

import math
import secrets
import threading
from collections.abc import Iterable, Iterator

import numpy as np

from instrument_sim import Block, Simulator
from streamer import wire
from streamer.client import Sender
from streamer.client.pacing import SLACK_S, Pace, deliver
from streamer.errors import UserError


class SimulatedScan:
    """The messages of one scan. Without `hints` they state neither the dose nor the beam."""

    def __init__(self, simulator: Simulator, *, name: str | None, hints: bool) -> None:
        given = simulator.settings
        self.simulator = simulator
        self.settings = wire.ScanSettings(
            # A new name each time, or a restarted simulator's blocks would look like repeats.
            scan=f"simulated-{secrets.token_hex(3)}" if name is None else name,
            width=simulator.width,
            height=simulator.height,
            n=given.n,
            dose=given.dose if hints else None,
            beam=given.beam if hints else None,
            dwell_s=simulator.dwell_s,
            pixel_size_m=simulator.pixel_size_m,
            order="serpentine" if given.serpentine else "raster",
            line_repeats=given.line_repeats,
            flyback_s=given.flyback * simulator.dwell_s,
            signal="counts" if simulator.detector is None else "waveform",
        )
        samples = simulator.dwell_s * simulator.sample_rate_hz
        if not math.isclose(samples, given.n):
            raise UserError(
                f"the dwell is {samples:.9g} samples, and a waveform that is cut into visits needs "
                "a whole number: change --dwell or --sample-rate, or write an uncut --capture"
            )
        visit = np.zeros(given.n, simulator.dtype)
        try:
            wire.Reader().read(wire.encode_block(self.settings, visit, frame=0, index=0))
        except (wire.Rejected, UnicodeError) as error:
            raise UserError(f"the wire format cannot carry this scan: {error}") from None

    @property
    def largest_block(self) -> int:
        """In visits. The second limit keeps a block's truth small enough to record."""
        visit_bytes = self.settings.n * self.simulator.dtype.itemsize
        return min(wire.MAX_COUNTS_BYTES // visit_bytes, wire.MAX_ROW_VISITS)

    def encode(self, block: Block) -> wire.Frames:
        return wire.encode_block(
            self.settings, block.counts, frame=block.frame, index=block.index, time_s=block.time_s
        )

    def encode_end(self, frames: int | None, stopped: bool) -> wire.Frames:
        if stopped:
            return wire.encode_end(self.settings.scan, "aborted", "the simulator was stopped")
        return wire.encode_end(self.settings.scan, frames=frames)

    def visits_before(self, block: Block) -> int:
        return block.frame * self.settings.visits + block.index

    def send(
        self, sender: Sender, blocks: Iterable[Block], rate: float, stop: threading.Event
    ) -> None:
        """Send the blocks at `rate` visits a second, then the end, unless told to `stop`."""
        pace, frames = Pace(stop, catch_up_s=SLACK_S), 0
        for block in blocks:
            frames = block.frame + 1
            pace.wait((self.visits_before(block) + len(block.counts)) / rate)
            if not block.lost:
                deliver(sender, self.encode(block), stop)
            if stop.is_set():
                break
        deliver(sender, self.encode_end(frames, stop.is_set()), stop)

    def blocks(self, frames: int | None, visits: int | None = None) -> Iterator[Block]:
        """Every block that is scanned, also those that will be lost on the way."""
        done = 0
        while frames is None or done < frames * self.settings.visits:
            block = self.simulator.read(visits)
            done += len(block.counts)
            yield block
