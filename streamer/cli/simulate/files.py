"""Writing a simulated scan, with its truth, as a recording or as an array."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO
from zipfile import ZipFile

import numpy as np

from instrument_sim import Block, Frames, Simulator
from streamer.cli.simulate.scan import SimulatedScan
from streamer.offline.truth import truth_file
from streamer.recording import Manifest, RecordingWriter, Truth


def write_recording(
    path: Path, scan: SimulatedScan, blocks: Iterable[Block], rate: float, stop: threading.Event
) -> None:
    """Arrival times follow `rate`, or the instrument's own clock where that is unlimited."""
    simulator = scan.simulator
    source = {"simulator": asdict(simulator.settings), "seed": simulator.seed}
    origin = arrival = time.time_ns()
    frames = 0
    with RecordingWriter(path, Manifest(source=source)) as writer:
        for block in blocks:
            frames = block.frame + 1
            elapsed = block.time_s if math.isinf(rate) else scan.visits_before(block) / rate
            arrival = origin + round(elapsed * 1e9)
            if not block.lost:
                writer.write(scan.encode(block), arrival, Truth(block.eta, block.lam))
            if stop.is_set():
                break
        writer.write(scan.encode_end(frames, stop.is_set()), arrival)


def write_array(path: Path, simulator: Simulator, frames: int, rows: Iterable[Frames]) -> None:
    """Stream the counts to `path` and their truth to `truth_file`, one row in memory at a time."""
    repeats = simulator.settings.line_repeats
    shape = simulator.eta.shape if frames == 1 else (frames, *simulator.eta.shape)
    with TemporaryDirectory(dir=path.parent) as name:
        eta_path, lam_path, dose_path = (Path(name, f"{key}.npy") for key in ("eta", "lam", "dose"))
        with path.open("xb") as counts, eta_path.open("xb") as eta, lam_path.open("xb") as lam:
            _begin_array(counts, (*shape, simulator.settings.n * repeats), simulator.dtype)
            for file in (eta, lam):
                _begin_array(file, shape, np.dtype(np.float32))
            for row in rows:
                counts.write(row.counts.tobytes())
                eta.write(row.eta.astype(np.float32).tobytes())
                lam.write(row.lam.astype(np.float32).tobytes())
        np.save(dose_path, float(simulator.settings.dose * repeats))
        with ZipFile(truth_file(path), "x") as truth:
            for member in (eta_path, lam_path, dose_path):
                truth.write(member, member.name)


def _begin_array(file: BinaryIO, shape: tuple[int, ...], dtype: np.dtype) -> None:
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
