"""The messages an instrument sends: blocks of counts or of a waveform, and the end of a scan.

docs/reference/wire-format.md is the specification. Everything past `Reader.read` has been checked.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.geometry import MAX_ROW_VISITS
from streamer.wire import header as fields
from streamer.wire.header import Header, Rejected

VERSION = 1
MAX_COUNTS_BYTES = 64 * 2**20
MAX_SIDE = 16_384
MAX_N = 65_536
MAX_FRAME = 2**53  # the last whole number that a sender working in doubles can state
DWELL_SCALES = (1e-3, 1e3)

# The kinds of signal, which are also the topics of their blocks, and the types that each may have.
DTYPES: dict[str, dict[str, np.dtype[Any]]] = {
    "counts": {name: np.dtype(f"<{name}") for name in ("u1", "u2")},
    "waveform": {name: np.dtype(f"<{name}") for name in ("i1", "u1", "i2", "u2", "f4")},
}

# The ZeroMQ frames of one message, each as bytes or a memoryview of bytes.
Frames = Sequence[Any]


@dataclass(frozen=True)
class ScanSettings:
    """What stays the same throughout a scan.

    `signal` is the blocks' topic, "counts" or "waveform". The other fields are header keys.
    """

    scan: str
    width: int
    height: int
    n: int
    dose: float | None = None
    beam: str | None = None
    dwell_s: float | None = None
    pixel_size_m: float | None = None
    order: str = "raster"
    line_repeats: int = 1
    flyback_s: float = 0.0
    signal: str = "counts"

    @cached_property
    def visits(self) -> int:
        """Visits per frame."""
        return self.width * self.height * self.line_repeats


@dataclass(slots=True)
class Block:
    """Consecutive visits of one frame. `frames` is the message exactly as it was sent."""

    settings: ScanSettings
    frame: int
    index: int
    visits: int
    dtype: np.dtype[Any]
    time_s: float | None
    dwell_scale: float
    lossless: bool
    frames: Frames
    detector: str | None = None  # the text of a detector file, which only a waveform can carry

    @property
    def counts(self) -> NDArray[Any]:
        """A (visits, n) view of the counts or samples, possibly read-only and misaligned."""
        return np.frombuffer(self.frames[2], self.dtype).reshape(self.visits, self.settings.n)

    @property
    def position(self) -> int:
        """The first visit, counted from the start of the scan."""
        return self.frame * self.settings.visits + self.index

    @property
    def stop(self) -> int:
        """The position after the last visit."""
        return self.position + self.visits


@dataclass(slots=True)
class End:
    """The sender's message that a scan is over.

    `frame_count` is how many images it sent, if it says. `frames` is the message as it was sent.
    """

    scan: str
    status: str
    reason: str | None
    frame_count: int | None
    frames: Frames


Message = Block | End


class Reader:
    """Checks the messages of one stream.

    Most of a header is the same from block to block, and that part is checked only when it changes.
    """

    def __init__(self) -> None:
        self._last: Header | None = None
        # The keys of `_last` that hold 0 or 1. In Python a header with a boolean there is equal
        # to it, but may not be valid.
        self._zero_or_one: list[bytes] = []
        self._settings: ScanSettings | None = None
        # What else `_last` says: the type, a visit's bytes, the dwell scale, and lossless.
        self._rest: tuple[np.dtype[Any], int, float, bool]

    def read(self, frames: Frames) -> Message:
        """The checked message, or `Rejected`. The counts are not copied."""
        if len(frames) != 3 or frames[0] not in (b"counts", b"waveform"):
            return _read_end(frames)
        signal = "counts" if frames[0] == b"counts" else "waveform"
        header = fields.unpack(frames[1])
        pop = header.pop
        frame, index, time_s = pop(b"frame", None), pop(b"index", None), pop(b"time_s", None)
        pop(b"meta", None)
        detector = pop(b"detector", None)
        try:
            same = header == self._last
        except RecursionError:  # from an unknown key's nested lists
            same = False
        for key in self._zero_or_one:
            same = same and type(header[key]) is not bool
        if not same or self._settings is None or self._settings.signal != signal:
            self._check(header, signal)
        settings, (dtype, visit_bytes, scale, lossless) = self._settings, self._rest
        assert settings is not None

        if type(frame) is not int or not 0 <= frame <= MAX_FRAME:
            frame = fields.whole("frame", frame, 0, MAX_FRAME)
        if type(index) is not int or index < 0:
            index = fields.whole("index", index, 0, MAX_FRAME)
        if time_s is not None:
            time_s = fields.real("time_s", time_s)
        if detector is not None:
            detector = fields.document("detector", detector) if signal == "waveform" else None
        size = len(frames[2])
        visits = size // visit_bytes
        if (
            size % visit_bytes
            or not 0 < size <= MAX_COUNTS_BYTES
            or index + visits > settings.visits
        ):
            raise _wrong_size(size, index, settings, dtype)
        return Block(
            settings, frame, index, visits, dtype, time_s, scale, lossless, frames, detector
        )

    def _check(self, header: Header, signal: str) -> None:
        settings, dtype = _read_settings(header, signal)
        scale = header.get(b"dwell_scale")
        scale = 1.0 if scale is None else fields.real("dwell_scale", scale, *DWELL_SCALES)
        if signal == "waveform":
            _check_sample_rate(settings, scale)
        # Keep the old object if it is equal, so that later steps can compare by identity.
        if settings != self._settings:
            self._settings = settings
        self._rest = (dtype, settings.n * dtype.itemsize, scale, header.get(b"lossless") == 1)
        self._last = header
        self._zero_or_one = [
            key for key, value in header.items() if type(value) in (int, float) and value in (0, 1)
        ]


def _check_version(header: Header) -> None:
    version = header.get(b"v")
    if version != VERSION or version is True:
        raise Rejected("bad_version", f"`v` is {fields.show(version)}; this release reads v = 1")


def _check_sample_rate(settings: ScanSettings, dwell_scale: float) -> None:
    if settings.dwell_s is None:
        raise Rejected(
            "missing_field",
            "the header has no `dwell_s`; a waveform needs it, as its sample rate is n / dwell_s",
        )
    if dwell_scale != 1.0:
        raise Rejected(
            "bad_field",
            f"`dwell_scale` is {dwell_scale!r}; for a waveform it must be 1 or left out, because "
            "the sample rate cannot change within a scan",
        )


def _read_settings(header: Header, signal: str) -> tuple[ScanSettings, np.dtype[Any]]:
    _check_version(header)

    def get(key: str, default: object = None) -> object:
        value = header.get(key.encode())
        return default if value is None else value

    width = fields.whole("width", get("width"), 1, MAX_SIDE)
    beam = get("beam")
    settings = ScanSettings(
        scan=fields.text("scan", get("scan"), 128),
        width=width,
        height=fields.whole("height", get("height"), 1, MAX_SIDE),
        n=fields.whole("n", get("n"), 2, MAX_N),
        dose=fields.positive("dose", get("dose")),
        beam=None if beam is None else fields.choice("beam", beam, ("him", "sem", "neon")),
        dwell_s=fields.positive("dwell_s", get("dwell_s")),
        pixel_size_m=fields.positive("pixel_size_m", get("pixel_size_m")),
        order=fields.choice("order", get("order", b"raster"), ("raster", "serpentine")),
        line_repeats=fields.whole(
            "line_repeats", get("line_repeats", 1), 1, MAX_ROW_VISITS // width
        ),
        flyback_s=fields.real("flyback_s", get("flyback_s", 0.0), 0.0),
        signal=signal,
    )
    dtypes = DTYPES[signal]
    return settings, dtypes[fields.choice("dtype", get("dtype"), tuple(dtypes))]


def _wrong_size(size: int, index: int, settings: ScanSettings, dtype: np.dtype[Any]) -> Rejected:
    per_visit = settings.n * dtype.itemsize
    values = "counts" if settings.signal == "counts" else "samples"
    if size > MAX_COUNTS_BYTES:
        return Rejected(
            "too_large",
            f"the {values} take {size} bytes and the limit is {MAX_COUNTS_BYTES}; send fewer "
            "visits per block",
        )
    if size == 0 or size % per_visit:
        return Rejected(
            "bad_counts",
            f"the {values} take {size} bytes, which is not one or more visits of {per_visit} "
            "bytes; check `n` and `dtype`",
        )
    return Rejected(
        "outside_frame",
        f"{size // per_visit} visits from index {index} run past the frame's {settings.visits}; "
        "start a new block with each frame, and count `index` from 0",
    )


def _read_end(frames: Frames) -> End:
    topic = bytes(frames[0][:64]) if frames else b""
    if topic not in (b"counts", b"waveform", b"end"):
        raise Rejected(
            "unknown_topic",
            f"the first frame is {fields.show(topic)}; send 'counts', 'waveform' or 'end'",
        )
    if topic != b"end" or len(frames) != 2:
        raise Rejected(
            "bad_framing",
            f"a {fields.show(topic)} message came in the wrong number of frames; 'counts' and "
            "'waveform' take three and 'end' two, sent as one multipart message",
        )
    header = fields.unpack(frames[1])
    _check_version(header)
    reason, count = header.get(b"reason"), header.get(b"frames")
    return End(
        scan=fields.text("scan", header.get(b"scan"), 128),
        status=fields.choice("status", header.get(b"status"), ("complete", "aborted")),
        # A garbled remark is no reason to leave a scan open.
        reason=reason.decode(errors="replace")[:1024] if type(reason) is bytes else None,
        frame_count=None if count is None else fields.whole("frames", count, 0, MAX_FRAME),
        frames=frames,
    )
