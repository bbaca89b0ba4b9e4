"""Rigol's .wfm files and whatever else RigolWFM knows, such as Tektronix's .isf, loaded whole."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from streamer.errors import UserError
from streamer.offline.captures.capture import Capture, Channel
from streamer.offline.captures.formats.library import library
from streamer.offline.captures.formats.timing import rate_from
from streamer.offline.readers.capture_options import CaptureOptions

SUFFIXES = (".wfm", ".isf")


def open_rigol(path: Path, options: CaptureOptions, stack: ExitStack) -> Capture:
    module = library("RigolWFM.wfm", path)
    try:
        model = module.detect_model(str(path))
    except module.Parse_WFM_Error:
        raise UserError(
            f"{path} is from no oscilloscope that beamtrack knows. Export it as CSV."
        ) from None
    channels, shapes = _load(module, path)
    if len(set(shapes)) != 1:
        raise UserError(f"{path} holds no analogue channels on one time base. Export it as CSV.")
    vendor = "Tektronix" if model in ("ISF", "Tek") else "Yokogawa" if "okog" in model else "Rigol"
    return Capture(path, vendor, channels, [shapes[0][0]], rate_from(shapes[0][1]))


def _load(module: Any, path: Path) -> tuple[list[Channel], list[tuple[int, float]]]:
    """The analogue channels, and the length and sample interval of each."""
    channels = module.Wfm.from_file(str(path)).channels
    for each in channels:
        # The library leaves some formats' files open, and Windows would keep them locked.
        if hasattr(each.waveform, "close"):
            each.waveform.close()
    found = [each for each in channels if each.volts is not None]
    return list(map(_channel, found)), [(len(each.volts), each.seconds_per_point) for each in found]


def _channel(found: Any) -> Channel:
    volts = found.volts.astype(np.float32)
    return Channel(f"CH{found.channel_number}", lambda start, stop: volts[start:stop])
