"""National Instruments' TDMS files, through npTDMS."""

from __future__ import annotations

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from streamer.offline.captures.capture import Capture
from streamer.offline.captures.formats.arrays import open_arrays
from streamer.offline.captures.formats.library import library
from streamer.offline.readers.capture_options import CaptureOptions
from streamer.offline.readers.stored import Selection, Stored

MARK = b"TDSm"


def open_tdms(path: Path, options: CaptureOptions, stack: ExitStack) -> Capture:
    nptdms = library("nptdms", path)
    nptdms.log.log_manager.set_level(logging.ERROR)  # a cut file is reported below
    # Given a name, npTDMS would trust an index file beside it, which may be stale.
    file = stack.enter_context(nptdms.TdmsFile.open(stack.enter_context(path.open("rb"))))
    groups = [group for group in file.groups() if any(map(len, group.channels()))]
    cut = file.file_status.incomplete_final_segment
    arrays = []
    for group in groups:
        lengths = [len(channel) for channel in group.channels()]
        # The channels of a file that was cut short end at different samples.
        most = min(n for n in lengths if 2 * n >= max(lengths)) if cut else max(lengths)
        for channel in group.channels():
            alone = len(groups) == 1 and options.variable != group.name
            name = channel.name if alone else f"{group.name}/{channel.name}"
            properties = {**file.properties, **group.properties, **channel.properties}
            arrays.append(_stored(name, channel, min(len(channel), most), properties))
    capture = open_arrays(path, arrays, options, "TDMS")
    if cut:
        capture.warnings.append("the file was cut short; it is read as far as it goes")
    return capture


def _stored(name: str, channel: Any, samples: int, properties: dict[str, Any]) -> Stored:
    def read(selection: Selection) -> NDArray[Any]:
        span = range(samples)[selection[0]]
        return channel.read_data(span.start, len(span))

    # LabVIEW writes an increment of 1 for a waveform whose timing it was never told.
    if properties.get("wf_increment") == 1:
        del properties["wf_increment"]
    return Stored(name, (samples,), channel.dtype, read, attributes=lambda: properties)
