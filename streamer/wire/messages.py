"""The messages an instrument sends: blocks of counts and the end of a scan.

docs/wire-format.md is the specification. Everything past `Reader.read` has been checked.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from streamer.wire import header as fields
from streamer.wire.header import Header, Rejected

VERSION = 1
MAX_COUNTS_BYTES = 64 * 2**20
MAX_SIDE = 16_384
MAX_N = 65_536
MAX_FRAME = 2**53  # the last whole number that a sender working in doubles can state
MAX_ROW_VISITS = 2**20  # estimators hold one row of visits, repeats included
DWELL_SCALES = (1e-3, 1e3)

_DTYPES: dict[str, np.dtype[Any]] = {"u1": np.dtype("u1"), "u2": np.dtype("<u2")}

# The ZeroMQ frames of one message, each as bytes or a memoryview of bytes.
Frames = Sequence[Any]


@dataclass(frozen=True)
class ScanSettings:
    """What stays the same throughout a scan. The fields are the header keys of the same name."""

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

    @property
    def counts(self) -> NDArray[Any]:
        """A (visits, n) view of the message, possibly read-only and misaligned."""
        return np.frombuffer(self.frames[2], self.dtype).reshape(self.visits, self.settings.n)

    @property
    def position(self) -> int:
        """The first visit, counted from the start of the scan."""
        return self.frame * self.settings.visits + self.index


@dataclass(slots=True)
class End:
    """The sender's word that a scan is over. `frame_count` is how many frames it sent, if said."""

    scan: str
    status: str
    reason: str | None
    frame_count: int | None
    frames: Frames


Message = Block | End


class Reader:
    """Checks the messages of one stream. Keys that equal the last ones are not checked again."""

    def __init__(self) -> None:
        self._last: Header | None = None
        self._like_flags: list[bytes] = []  # its keys whose number would also equal true or false
        self._settings: ScanSettings | None = None
        self._rest: tuple[np.dtype[Any], int, float, bool]

    def read(self, frames: Frames) -> Message:
        """The checked message, or `Rejected`. The counts are not copied."""
        if len(frames) != 3 or frames[0] != b"counts":
            return _read_end(frames)
        header = fields.unpack(frames[1])
        pop = header.pop
        frame, index, time_s = pop(b"frame", None), pop(b"index", None), pop(b"time_s", None)
        pop(b"meta", None)
        try:
            same = header == self._last
        except RecursionError:  # from an unknown key's nested lists
            same = False
        for key in self._like_flags:
            same = same and type(header[key]) is not bool
        if not same:
            self._check(header)
        settings, (dtype, visit_bytes, scale, lossless) = self._settings, self._rest
        assert settings is not None

        if type(frame) is not int or not 0 <= frame <= MAX_FRAME:
            frame = fields.whole("frame", frame, 0, MAX_FRAME)
        if type(index) is not int or index < 0:
            index = fields.whole("index", index, 0, MAX_FRAME)
        if time_s is not None:
            time_s = fields.real("time_s", time_s)
        size = len(frames[2])
        visits = size // visit_bytes
        if (
            size % visit_bytes
            or not 0 < size <= MAX_COUNTS_BYTES
            or index + visits > settings.visits
        ):
            raise _misfit(size, index, settings, dtype)
        return Block(settings, frame, index, visits, dtype, time_s, scale, lossless, frames)

    def _check(self, header: Header) -> None:
        settings, dtype = _read_settings(header)
        scale = header.get(b"dwell_scale")
        scale = 1.0 if scale is None else fields.real("dwell_scale", scale, *DWELL_SCALES)
        if (
            settings != self._settings
        ):  # Later steps find the same object quicker than an equal one.
            self._settings = settings
        self._rest = (dtype, settings.n * dtype.itemsize, scale, header.get(b"lossless") == 1)
        self._last = header
        self._like_flags = [
            key for key, value in header.items() if type(value) in (int, float) and value in (0, 1)
        ]


def _check_version(header: Header) -> None:
    version = header.get(b"v")
    if version != VERSION or version is True:
        raise Rejected("bad_version", f"`v` is {fields.show(version)}; this release reads v = 1")


def _read_settings(header: Header) -> tuple[ScanSettings, np.dtype[Any]]:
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
    )
    return settings, _DTYPES[fields.choice("dtype", get("dtype"), tuple(_DTYPES))]


def _misfit(size: int, index: int, settings: ScanSettings, dtype: np.dtype[Any]) -> Rejected:
    per_visit = settings.n * dtype.itemsize
    if size > MAX_COUNTS_BYTES:
        return Rejected(
            "too_large",
            f"the counts take {size} bytes and the limit is {MAX_COUNTS_BYTES}; send fewer visits "
            "per block",
        )
    if size == 0 or size % per_visit:
        return Rejected(
            "bad_counts",
            f"the counts take {size} bytes, which is not one or more visits of {per_visit} bytes; "
            "check `n` and `dtype`",
        )
    return Rejected(
        "outside_frame",
        f"{size // per_visit} visits from index {index} run past the frame's {settings.visits}; "
        "start a new block with each frame, and count `index` from 0",
    )


def _read_end(frames: Frames) -> End:
    topic = bytes(frames[0][:64]) if frames else b""
    if topic not in (b"counts", b"end"):
        raise Rejected(
            "unknown_topic", f"the first frame is {fields.show(topic)}; send 'counts' or 'end'"
        )
    if topic != b"end" or len(frames) != 2:
        raise Rejected(
            "bad_framing",
            f"a {fields.show(topic)} message came in the wrong number of frames; 'counts' takes "
            "three and 'end' two, sent as one multipart message",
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


def encode_block(
    settings: ScanSettings,
    counts: NDArray[Any],
    *,
    frame: int,
    index: int,
    time_s: float | None = None,
    dwell_scale: float = 1.0,
    meta: Mapping[Any, Any] | None = None,
    lossless: bool = False,
) -> Frames:
    """The frames of a block. `counts` holds whole numbers and its last axis has length `n`.

    The last frame may share memory with `counts`.
    """
    counts = _as_wire_counts(np.asarray(counts), settings.n)
    header = {"v": VERSION, "frame": frame, "index": index, "dtype": f"u{counts.itemsize}"}
    header.update((k, v) for k, v in vars(settings).items() if v is not None and k != "visits")
    if time_s is not None:
        header["time_s"] = time_s
    if dwell_scale != 1.0:
        header["dwell_scale"] = dwell_scale
    if meta is not None:
        header["meta"] = meta
    if lossless:
        header["lossless"] = True
    return b"counts", pack(header), counts.reshape(-1).view(np.uint8).data


def encode_end(
    scan: str, status: str = "complete", reason: str | None = None, frames: int | None = None
) -> Frames:
    """The frames of the message that ends a scan."""
    header = {"v": VERSION, "scan": scan, "status": status, "reason": reason, "frames": frames}
    return b"end", pack({key: value for key, value in header.items() if value is not None})


def pack(header: Mapping[str, Any]) -> bytes:
    """Encode a header that may hold numpy scalars and arrays."""
    return msgpack.packb(header, default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a header cannot hold a {type(value).__name__}; use numbers, text or lists")


def _as_wire_counts(counts: NDArray[Any], n: int) -> NDArray[Any]:
    if counts.ndim == 0 or counts.shape[-1] != n or counts.size == 0:
        raise ValueError(f"counts have shape {counts.shape}; pass (visits, {n}), since n is {n}")
    if counts.dtype not in _DTYPES.values():
        if not (counts.min() >= 0 and counts.max() <= 65_535 and (counts % 1 == 0).all()):
            raise ValueError(
                f"counts run from {counts.min()} to {counts.max()}; they must be whole numbers "
                "from 0 to 65535"
            )
        counts = counts.astype(_DTYPES["u1" if counts.max() < 256 else "u2"], order="C")
    return np.ascontiguousarray(counts)
