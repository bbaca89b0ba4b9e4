"""The messages that the service publishes, as a subscriber reads them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Output:
    """One published message. Its arrays are read-only float32, (rows, width)."""

    topic: str
    header: dict[str, Any]
    arrays: dict[str, NDArray[np.float32]]

    @classmethod
    def decode(cls, frames: Sequence[bytes]) -> Output:
        header = msgpack.unpackb(frames[1])
        arrays = {
            name: np.frombuffer(data, "<f4").reshape(header["rows"], header["width"])
            for name, data in zip(header.get("arrays", ()), frames[2:], strict=True)
        }
        return cls(frames[0].decode(), header, arrays)
