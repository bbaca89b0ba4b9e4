"""Making the messages that an instrument sends."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from estimators.checks import MAX_COUNT, cast_counts
from streamer.wire.header import MAX_HEADER_BYTES, unpack
from streamer.wire.messages import DTYPES, VERSION, Frames, ScanSettings

# Up to this size a float32 holds every whole number, so rounding to it loses no digitiser's step.
_EXACT_IN_F4 = 2**24
_LOSSLESS = msgpack.packb("lossless") + msgpack.packb(True)
_MAP_START_BYTES = 5  # the most that msgpack takes to state the length of a map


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
    detector: str | None = None,
) -> Frames:
    """The frames of a block. The last axis of `counts` has length `n`.

    It holds whole numbers of electrons or, if `settings.signal` is "waveform", the digitiser's
    samples. The last frame may share memory with it. `detector` is the text of a detector file.
    """
    counts = _as_payload(np.asarray(counts), settings)
    header = {"v": VERSION, "frame": frame, "index": index, "dtype": counts.dtype.str[1:]}
    header.update(
        (key, value)
        for key, value in vars(settings).items()
        if value is not None and key not in ("visits", "signal")
    )
    if time_s is not None:
        header["time_s"] = time_s
    if dwell_scale != 1.0:
        header["dwell_scale"] = dwell_scale
    if meta is not None:
        header["meta"] = meta
    if lossless:
        header["lossless"] = True
    frames = settings.signal.encode(), pack(header), counts.reshape(-1).view(np.uint8).data
    return frames if detector is None else with_detector(frames, detector)


def with_detector(frames: Frames, detector: str) -> Frames:
    """A waveform block with this text as its `detector`, and every other byte as it was."""
    if frames[0] != b"waveform":
        raise ValueError("a detector describes waveforms, but this is not a block of them")
    if not isinstance(detector, str):
        raise TypeError(f"detector is a {type(detector).__name__}; pass the text of the file")
    old = bytes(frames[1])
    unpacker = msgpack.Unpacker(raw=True, use_list=False, strict_map_key=False)
    unpacker.feed(old)
    entries = [msgpack.packb("detector") + msgpack.packb(detector)]
    for _ in range(unpacker.read_map_header()):
        start, key = unpacker.tell(), unpacker.unpack()
        unpacker.skip()
        if key != b"detector":
            entries.append(old[start : unpacker.tell()])
    header = _map_start(len(entries)) + b"".join(entries)
    if len(header) > MAX_HEADER_BYTES:
        raise ValueError(
            f"with the detector file the header takes {len(header):,} bytes and the limit is "
            f"{MAX_HEADER_BYTES:,}; give the file to `beamtrack serve --detector` instead"
        )
    return frames[0], header, frames[2]


def marked_lossless(header: bytes) -> bytes:
    """Append "lossless": true to a header, leaving its other entries byte for byte as they are.

    One that is no map, or has no room, is left for the service to judge.
    """
    if len(header) > MAX_HEADER_BYTES - len(_LOSSLESS) - 2:  # a longer map may take 2 more bytes
        return header
    try:
        # The same bytes may lie within `meta`, and only then is unpacking worth its time.
        if _LOSSLESS in header and (b"meta" not in header or unpack(header).get(b"lossless")):
            return header
        unpacker = msgpack.Unpacker(read_size=_MAP_START_BYTES)
        unpacker.feed(header[:_MAP_START_BYTES])
        start = _map_start(unpacker.read_map_header() + 1)
    except (ValueError, msgpack.OutOfData):
        return header
    return start + header[unpacker.tell() :] + _LOSSLESS


def encode_end(
    scan: str, status: str = "complete", reason: str | None = None, frames: int | None = None
) -> Frames:
    """The frames of the message that ends a scan."""
    header = {"v": VERSION, "scan": scan, "status": status, "reason": reason, "frames": frames}
    return b"end", pack({key: value for key, value in header.items() if value is not None})


@functools.lru_cache(maxsize=64)
def _map_start(entries: int) -> bytes:
    """Cached, since a new `Packer` allocates a large buffer."""
    return msgpack.Packer().pack_map_header(entries)


def pack(header: Mapping[str, Any]) -> bytes:
    """Encode a header that may hold numpy scalars and arrays."""
    return msgpack.packb(header, default=_from_numpy)


def packer() -> Callable[[Mapping[str, Any]], bytes]:
    """As `pack`, but with a buffer that is used again, and so for one thread only."""
    return msgpack.Packer(default=_from_numpy).pack  # type: ignore[no-any-return]


def _from_numpy(value: object) -> object:
    """msgpack calls this for any value of a type that it does not know."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a header cannot hold a {type(value).__name__}; use numbers, text or lists")


def _as_payload(values: NDArray[Any], settings: ScanSettings) -> NDArray[Any]:
    signal, n = settings.signal, settings.n
    if signal not in DTYPES:
        raise ValueError(f"signal is {signal!r}; choose {' or '.join(map(repr, DTYPES))}")
    if values.ndim == 0 or values.shape[-1] != n or values.size == 0:
        name = "counts" if signal == "counts" else "samples"
        raise ValueError(f"{name} have shape {values.shape}; pass (visits, {n}), since n is {n}")
    if values.dtype not in DTYPES[signal].values():
        values = _convert_counts(values) if signal == "counts" else _convert_samples(values)
    return np.ascontiguousarray(values)


def _convert_counts(counts: NDArray[Any]) -> NDArray[Any]:
    # Python's integers would raise OverflowError in the cast.
    whole, bad = cast_counts(counts.astype(float) if counts.dtype == object else counts)
    if bad is not None:
        raise ValueError(
            f"counts run from {counts.min()} to {counts.max()}; they must be whole numbers "
            f"from 0 to {MAX_COUNT}. For a digitiser's samples, set the scan's signal to 'waveform'"
        )
    return whole.astype("u1") if whole.max() < 256 else whole


def _convert_samples(samples: NDArray[Any]) -> NDArray[Any]:
    """Choose a type of the wire that keeps the samples' units and resolution."""
    if samples.dtype.kind not in "iuf":
        raise ValueError(f"samples are of type {samples.dtype}; they must be integers or floats")
    if (same := DTYPES["waveform"].get(samples.dtype.str[1:])) is not None:
        return samples.astype(same, order="C")
    if samples.dtype.kind != "f" and samples.min() >= -(2**15) and samples.max() < 2**15:
        return samples.astype("<i2", order="C")
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = samples.astype("<f4", order="C")
        large = np.abs(rounded) >= _EXACT_IN_F4
        changed = samples[large][rounded[large].astype(samples.dtype) != samples[large]]
    if changed.size:
        raise ValueError(
            f"a sample is {changed[0]}, which the wire's widest type, float32, cannot hold; "
            f"subtract the offset or scale the samples to within {_EXACT_IN_F4:,} of zero"
        )
    return rounded
