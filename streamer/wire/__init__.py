"""The messages that go in and out of the service.

docs/reference/wire-format.md is the specification.
"""

from streamer.wire.encoding import encode_block, encode_end, pack, with_detector
from streamer.wire.header import MAX_HEADER_BYTES, REASONS, Rejected
from streamer.wire.messages import (
    DWELL_SCALES,
    MAX_COUNTS_BYTES,
    MAX_FRAME,
    MAX_N,
    MAX_ROW_VISITS,
    MAX_SIDE,
    VERSION,
    Block,
    End,
    Frames,
    Message,
    Reader,
    ScanSettings,
)

__all__ = [
    "DWELL_SCALES",
    "MAX_COUNTS_BYTES",
    "MAX_FRAME",
    "MAX_HEADER_BYTES",
    "MAX_N",
    "MAX_ROW_VISITS",
    "MAX_SIDE",
    "REASONS",
    "VERSION",
    "Block",
    "End",
    "Frames",
    "Message",
    "Reader",
    "Rejected",
    "ScanSettings",
    "encode_block",
    "encode_end",
    "pack",
    "with_detector",
]
