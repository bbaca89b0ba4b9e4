"""The sink that publishes health, and thereby shows that the worker is alive."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from streamer.common import clock
from streamer.sink import Sink

if TYPE_CHECKING:
    from streamer.pipeline.scan import Scan
    from streamer.service.publisher import Publisher

HEALTH_INTERVAL_S = 0.25


class Heartbeat(Sink):
    """`beats` counts the worker's ticks."""

    def __init__(self, publisher: Publisher, report: Callable[[], dict[str, Any]]) -> None:
        self.beats = self.scans_ended = 0
        self._publisher = publisher
        self._report = report
        self._sent = 0.0

    def scan_ended(self, scan: Scan) -> None:
        self.scans_ended += 1

    def tick(self, now: float) -> None:
        self.beats += 1
        if now - self._sent >= HEALTH_INTERVAL_S:
            self.publish()

    def publish(self) -> None:
        self._sent = clock.now()
        self._publisher.publish("health", self._report())
