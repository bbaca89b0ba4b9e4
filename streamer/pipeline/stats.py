"""Running totals of the stream."""

from __future__ import annotations

from dataclasses import dataclass, field

from streamer.wire.header import REASONS

# Why a message's samples were not used. They are metric labels, so the set is fixed.
UNUSED = ("malformed", "conflict", "stray", "late", "duplicate")
# Mistakes of a sender that need not cost any sample.
CONFUSIONS = ("two_senders", "starting_over")
# Counts of missed visits stop here, since a header can claim more than a message can carry.
MOST_MISSED = 2**63 - 1


@dataclass(slots=True)
class StreamStats:
    """Any thread may read. Each field has one writer, or the backlog's lock. Totals never fall."""

    blocks: int = 0  # accepted
    bytes: int = 0  # of counts, in accepted blocks
    visits: int = 0  # received and processed
    missed: int = 0  # visits that `frame` and `index` show to be lost
    gaps: int = 0
    not_estimated: int = 0  # visits that were skipped, and are recorded
    repeated: int = 0  # visits dropped because the scan was already past them
    rejected: dict[str, int] = field(default_factory=lambda: dict.fromkeys(REASONS, 0))
    # How often each mistake was made, and its latest instance in words.
    mistakes: dict[str, tuple[int, str]] = field(
        default_factory=lambda: dict.fromkeys(UNUSED + CONFUSIONS, (0, ""))
    )
    frames: int = 0  # finished, whole or not
    scans: int = 0  # started
    last_block: float | None = None  # arrival of the latest block processed, on `clock.now`
    last_arrival: float = 0.0  # and of the latest one accepted

    ready: bool = False  # kernels are compiled and the input is being read
    senders: int = 0  # connected to the input
    backlog_bytes: int = 0  # received but not yet processed
    backlog_budget: int = 0
    backlog_full: bool = False  # the input waits for room
    held_back: bool = False  # the sender waits when the backlog is full, so nothing is lost
    shedding: bool = False  # counts are at risk: sinks should skip optional work
    input_at_risk: bool = False  # reading or recording trails, and needs the processor
    failure: str | None = None  # why nothing is estimated any more

    def note_missed(self, visits: int, *, is_new_gap: bool = True) -> None:
        self.missed = min(self.missed + visits, MOST_MISSED)
        self.gaps += is_new_gap
