"""What a recording holds and how each piece is encoded; docs/reference/formats.md describes it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from streamer.common.strict_json import plain
from streamer.errors import UserError

COUNTS_FORMAT = 1
# Only files that hold waveforms have this version, so that a release that knows no such channel
# refuses them and still reads all others.
WAVEFORM_FORMAT = 2
PROFILE = "beamtrack"

# Channel numbers are fixed, so that a chunk can be read although the one defining them is lost.
MANIFEST, COUNTS, END, TRUTH, WAVEFORM = 1, 2, 3, 4, 5
TOPICS = {MANIFEST: "manifest", COUNTS: "counts", END: "end", TRUTH: "truth", WAVEFORM: "waveform"}
# The channels that hold wire messages, and how many frames follow the topic in each.
WIRE_FRAMES = {COUNTS: 2, END: 1, WAVEFORM: 2}

# MCAP's sequence field has 32 bits.
SEQUENCE_MODULUS = 2**32

# Room for the wire's largest block (64 MiB) with its truth; the reader refuses larger claims.
MAX_CHUNK_BYTES = 128 * 2**20
# Copying or printing a manifest recurses through it.
_MAX_DEPTH = 32
_FIXARRAY, _BIN_32 = 0x90, b"\xc6"  # msgpack's tags


class RecordingError(UserError, ValueError):
    """A file cannot be read as a recording."""


class Truth(NamedTuple):
    """What a simulator knows of a block: one value per visit, in the order of acquisition."""

    eta: NDArray[np.floating]
    lam: NDArray[np.floating]


class LaggedTruth(Truth):
    """Of a serpentine scan with lag. `eta_aimed` is what a beam without lag would have met."""

    eta_aimed: NDArray[np.floating]

    def __new__(cls, truth: Truth, eta_aimed: NDArray[np.floating]) -> LaggedTruth:
        if len(eta_aimed) != len(truth.eta):
            raise ValueError("the two truths of a block differ in length")
        lagged = super().__new__(cls, *truth)
        lagged.eta_aimed = eta_aimed
        return lagged

    def __reduce__(self) -> tuple[Any, ...]:
        return LaggedTruth, (Truth(*self), self.eta_aimed)


class Entry(NamedTuple):
    """One wire message: its ZeroMQ frames, topic first, and its arrival in Unix nanoseconds."""

    frames: Sequence[Any]
    arrival_ns: int
    truth: Truth | None = None


@dataclass(frozen=True)
class Manifest:
    """Where a file comes from.

    `estimators` and `options` are the service's settings, `source` is free-form (a simulator's
    preset and seed). Files rolled over from one scan share a `series` and count `part` from 0.
    `detector` is the text of the detector file that was in force for a waveform, if there was one.
    """

    estimators: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)
    series: str = ""
    part: int = 0
    format_version: int = COUNTS_FORMAT
    beamtrack_version: str = field(default_factory=lambda: version("beamtrack"))
    detector: str | None = None

    def encode(self) -> bytes:
        stored = {key: value for key, value in asdict(self).items() if value is not None}
        return json.dumps(plain(stored), separators=(",", ":")).encode()

    @classmethod
    def decode(cls, data: bytes) -> Manifest:
        try:
            stored = json.loads(data)
            format_version = stored["format_version"]
        except (ValueError, KeyError, TypeError, RecursionError):
            raise RecordingError("its manifest is not one that beamtrack wrote") from None
        if format_version not in (COUNTS_FORMAT, WAVEFORM_FORMAT):
            raise RecordingError(
                f"it has format version {format_version!r:.20} and this release reads versions "
                f"{COUNTS_FORMAT} and {WAVEFORM_FORMAT}; upgrade beamtrack"
            )
        if _deeper_than(stored, _MAX_DEPTH):
            raise RecordingError("its manifest is nested too deeply")
        kinds: dict[str, Any] = {
            "estimators": list,
            "options": dict,
            "source": dict,
            "series": str,
            "part": int,
            "beamtrack_version": str,
            "detector": str | None,
        }
        for name, kind in kinds.items():
            if not isinstance(stored.get(name), kind):
                raise RecordingError(f"its manifest has no valid {name!r}")
        values = {name: stored.get(name) for name in kinds}
        values["estimators"] = tuple(map(str, values["estimators"]))
        return cls(**values, format_version=int(format_version))


def add_remarks(manifest: bytes, remarks: Sequence[str]) -> bytes:
    return json.dumps(json.loads(manifest) | {"remarks": list(remarks)}).encode()


def read_remarks(manifest: bytes) -> list[str]:
    """ValueError unless the manifest has none, or a list of sentences."""
    if b'"remarks"' not in manifest:
        return []
    Manifest.decode(manifest)
    remarks = json.loads(manifest).get("remarks", [])
    if not isinstance(remarks, list) or not all(isinstance(each, str) for each in remarks):
        raise ValueError("expected a list of sentences")
    # They go to a terminal, and come from a file that anyone may have written.
    return ["".join(filter(str.isprintable, each[:2000])) for each in remarks[:100]]


def _deeper_than(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return not levels or any(_deeper_than(item, levels - 1) for item in items)


def frame_parts(frames: Sequence[Any]) -> list[Any]:
    """A msgpack array of a few buffers as binary strings, in pieces, so that none is copied."""
    parts: list[Any] = [bytes([_FIXARRAY + len(frames)])]
    for frame in frames:
        data = memoryview(frame).cast("B")
        if len(data) < 2**16:
            parts.append(msgpack.packb(data))
        else:
            parts += [_BIN_32 + len(data).to_bytes(4), data]
    return parts


def pack_frames(frames: Sequence[Any]) -> bytes:
    return b"".join(frame_parts(frames))


def unpack_frames(data: memoryview, count: int) -> list[bytes]:
    """Undo `pack_frames`; ValueError unless `data` holds exactly `count` binary strings."""
    frames = msgpack.unpackb(data, max_array_len=count, max_map_len=0)
    if not isinstance(frames, list) or [type(frame) for frame in frames] != [bytes] * count:
        raise ValueError(f"expected {count} binary strings")
    return frames


def pack_truth(truth: Truth) -> bytes:
    return pack_frames([np.ascontiguousarray(values, "<f4") for values in truth])


def unpack_truth(data: memoryview) -> Truth:
    return Truth(*(np.frombuffer(values, "<f4") for values in unpack_frames(data, 2)))
