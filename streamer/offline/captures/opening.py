"""Opening a capture in whichever format it has."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from streamer.errors import UserError
from streamer.offline.captures.capture import Capture
from streamer.offline.captures.formats.arrays import open_arrays
from streamer.offline.captures.formats.raw import open_raw
from streamer.offline.captures.options import CaptureOptions
from streamer.offline.readers.containers import blamed_on, stored_arrays


@contextmanager
def open_capture(path: Path, options: CaptureOptions | None = None) -> Iterator[Capture]:
    """The capture in a file, or a UserError that names cause and cure."""
    options = options or CaptureOptions()
    if not path.exists():
        raise UserError(f"{path} does not exist. Check its name and folder.")
    with ExitStack() as stack:
        with blamed_on(path):
            if options.raw is not None:
                capture = open_raw(path, options, stack)
            else:
                capture = open_arrays(path, stored_arrays(path, stack), options)
        if (given := options.sample_rate_hz) is not None:
            stated, capture.sample_rate_hz = capture.sample_rate_hz, given
            if stated is not None and not math.isclose(stated, given, rel_tol=1e-4):
                capture.warnings.append(
                    f"--sample-rate {given:g} is used, but the file states {stated:g} Hz"
                )
        yield capture
