"""The sink that puts results on the output socket."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import zmq

from streamer import wire
from streamer.common import clock
from streamer.service.subscriptions import Subscriptions
from streamer.sink import KINDS, Sink
from streamer.wire.encoding import packer

if TYPE_CHECKING:
    from estimators import Rows, Shift
    from streamer.pipeline.scan import Beam, Scan

# ZeroMQ limits a queue in messages, so rows are sent in portions of a known size (or one row).
MESSAGE_BYTES = 40 * 1024
BEAM_INTERVAL_S = 1e-3

_SNDMORE = int(zmq.SNDMORE)


class Publisher(Sink):
    """Publishes rows, beam readings and ends on an XPUB socket, which never blocks.

    Rows and readings to which nobody subscribes are not packed.
    """

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket = socket
        self._subscriptions = Subscriptions(socket)
        self._pack = packer()
        self._seq: Counter[str] = Counter()
        self._withheld: tuple[Scan, Beam] | None = None
        self._beam_sent = 0.0

    def publish(self, topic: str, header: Mapping[str, Any], arrays: Sequence[Any] = ()) -> None:
        """Send one message, adding `v` and `seq`. Call on the pipeline's thread only."""
        packed = self._pack({**header, "v": wire.VERSION, "seq": self._seq[topic]})
        self._seq[topic] += 1
        frames: list[Any] = [topic.encode(), packed, *arrays]
        *leading, last = frames
        for frame in leading:
            self._socket.send(frame, _SNDMORE)
        self._socket.send(last)

    def takes(self, scan: Scan, estimator: str) -> Collection[str]:
        heard = self._subscriptions.heard(estimator)
        # A subscriber that comes back must see from `seq` that it has missed something.
        for kind in KINDS.difference(heard):
            self._seq[f"{kind}.{estimator}"] += 1
        return heard

    def rows(self, scan: Scan, estimator: str, rows: Rows) -> None:
        if not self._is_heard(topic := f"{rows.kind}.{estimator}"):
            return
        settings = scan.settings
        arrays = [np.ascontiguousarray(array, "<f4") for array in rows.arrays.values()]
        step = max(1, MESSAGE_BYTES // (4 * settings.width * len(arrays)))
        for first in range(0, rows.rows, step):
            header = {
                "scan": settings.scan,
                "frame": rows.frame,
                "row": rows.row + first,
                "rows": min(step, rows.rows - first),
                "width": settings.width,
                "height": settings.height,
                "estimator": estimator,
                "arrays": list(rows.arrays),
            }
            if settings.pixel_size_m is not None:
                header["pixel_size_m"] = settings.pixel_size_m
            portions = [array[first : first + step] for array in arrays]
            self.publish(topic, header, portions)

    def shift(self, scan: Scan, estimator: str, shift: Shift) -> None:
        header = {"scan": scan.name, "estimator": estimator, **asdict(shift)}
        self.publish("shift", header)

    def beam(self, scan: Scan, beam: Beam) -> None:
        self._withheld = (scan, beam) if self._is_heard("beam") else None
        self._send_beam(clock.now())

    def tick(self, now: float) -> None:
        self._subscriptions.read()
        self._send_beam(now)

    def _is_heard(self, topic: str) -> bool:
        """If not, `seq` counts the message all the same."""
        is_heard = self._subscriptions.hears(topic)
        self._seq[topic] += not is_heard
        return is_heard

    def _send_beam(self, now: float) -> None:
        if now - self._beam_sent >= BEAM_INTERVAL_S:
            self.caught_up()

    def caught_up(self) -> None:
        """A closed loop waits for the latest reading, so that one is never left unsent."""
        if self._withheld is None:
            return
        (scan, beam), self._withheld = self._withheld, None
        settings = scan.settings
        sweep, column = scan.geometry.sweeps_and_columns(beam.index)
        header = {
            "scan": settings.scan,
            "frame": beam.frame,
            "index": beam.index,
            "row": sweep // settings.line_repeats,
            "column": column,
            "estimator": beam.estimator,
            "lam": beam.lam,
            "lam_sd": beam.lam_sd,
            "dwell_factor": beam.dwell_factor,
            "measured": beam.measured,
        }
        if beam.current_a is not None:
            header["current_a"] = beam.current_a
        self._beam_sent = clock.now()
        self.publish("beam", header)

    def scan_ended(self, scan: Scan) -> None:
        self.caught_up()
        header = {
            "scan": scan.name,
            "status": scan.status,
            "reason": scan.reason,
            "frames": scan.frames,
            "received": scan.received,
            "missed": scan.missed,
            "not_estimated": scan.not_estimated,
            "repeated": scan.repeated,
            "unavailable": scan.unavailable,
            "warnings": scan.caveats,
        }
        self.publish("end", header)
