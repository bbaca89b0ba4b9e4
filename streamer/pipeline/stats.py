"""Running totals of the stream."""

from __future__ import annotations

from dataclasses import dataclass, field

from streamer.wire.header import REASONS


@dataclass(slots=True)
class StreamStats:
    """Written by the thread that runs the pipeline; any thread may read. Totals never fall."""

    blocks: int = 0  # accepted
    bytes: int = 0  # of counts, in accepted blocks
    visits: int = 0  # received and processed
    missed: int = 0  # visits that `frame` and `index` show to be lost
    gaps: int = 0
    repeated: int = 0  # visits dropped because the scan was already past them
    rejected: dict[str, int] = field(default_factory=lambda: dict.fromkeys(REASONS, 0))
    frames: int = 0  # finished, whole or not
    scans: int = 0  # started
    last_block: float | None = None  # arrival of the latest block processed, on `clock.now`

    ready: bool = False  # kernels are compiled and the input is being read
    senders: int = 0  # connected to the input
    backlog_bytes: int = 0  # received but not yet processed
    backlog_budget: int = 0
    held_back: bool = False  # the sender waits when the backlog is full, so nothing is lost
    shedding: bool = False  # counts are at risk: sinks should skip optional work
