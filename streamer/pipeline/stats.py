"""Running totals of the stream."""

from __future__ import annotations

from dataclasses import dataclass, field

from streamer.wire.header import REASONS

# Why a message's samples were not used. They are metric labels, so the set is fixed.
UNUSED = ("malformed", "conflict", "stray", "late", "duplicate")
# Mistakes of a sender that need not cost any sample.
CONFUSIONS = ("two_senders", "starting_over")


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
    # How often each mistake was made, and its latest instance in words.
    mistakes: dict[str, tuple[int, str]] = field(
        default_factory=lambda: dict.fromkeys(UNUSED + CONFUSIONS, (0, ""))
    )
    frames: int = 0  # finished, whole or not
    scans: int = 0  # started
    last_block: float | None = None  # arrival of the latest block processed, on `clock.now`

    ready: bool = False  # kernels are compiled and the input is being read
    senders: int = 0  # connected to the input
    backlog_bytes: int = 0  # received but not yet processed
    backlog_budget: int = 0
    reserve_share: float = 0.0  # how full the queue of waveforms behind the backlog is
    held_back: bool = False  # the sender waits when the backlog is full, so nothing is lost
    shedding: bool = False  # counts are at risk: sinks should skip optional work
