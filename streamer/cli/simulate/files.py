"""Writing a simulated scan, with its truth, as a recording, an array or an uncut capture."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import ZipFile

import numpy as np

from instrument_sim import Block, Capture, Simulator
from instrument_sim.blocks import PULSE_TRUTH
from instrument_sim.frames import by_pixel, row_truth
from streamer.cli.simulate.capture import RAW_SUFFIXES
from streamer.cli.simulate.scan import SimulatedScan
from streamer.common import disk
from streamer.offline.truth import truth_file
from streamer.recording import Manifest, RecordingWriter, Truth
from streamer.recording.layout import LaggedTruth


def write_recording(
    path: Path, scan: SimulatedScan, blocks: Iterable[Block], rate: float, stop: threading.Event
) -> None:
    """Arrival times follow `rate`, or the instrument's own clock where that is unlimited."""
    simulator = scan.simulator
    source: dict[str, Any] = {"simulator": asdict(simulator.settings), "seed": simulator.seed}
    if simulator.detector is not None:
        source["analogue"] = detector_truth(simulator)
    origin = arrival = time.time_ns()
    frames = 0
    with RecordingWriter(path, Manifest(source=source)) as writer:
        for block in blocks:
            frames = block.frame + 1
            elapsed = block.time_s if math.isinf(rate) else scan.visits_before(block) / rate
            arrival = origin + round(elapsed * 1e9)
            if not block.lost:
                truth = Truth(block.eta, block.lam)
                if block.eta_aimed is not None:
                    truth = LaggedTruth(truth, block.eta_aimed)
                writer.write(scan.encode(block), arrival, truth)
            if stop.is_set():
                break
        writer.write(scan.encode_end(frames, stop.is_set()), arrival)


def detector_truth(simulator: Simulator) -> dict[str, float]:
    """What a calibration should find, named as in a detector file. Empty for counts."""
    if (detector := simulator.detector) is None:
        return {}
    truth = {
        "sample_rate_hz": simulator.sample_rate_hz,
        "polarity": detector.polarity,
        "baseline": detector.level,
        "noise": detector.noise * detector.electron_height,
        "electron_height": detector.electron_height,
        "height_spread": detector.spread,
    }
    return truth if detector.measured_pulses else truth | {"pulse_width_s": detector.pulse_width_s}


def write_array(path: Path, simulator: Simulator, frames: int, rows: Iterable[list[Block]]) -> None:
    """Stream the samples to `path` and their truth to `truth_file`, one row in memory at a time."""
    samples = simulator.settings.n * simulator.settings.line_repeats
    with path.open("xb") as file, _truth(truth_file(path), simulator, frames) as add_truth:
        _begin_array(file, (*_shape(simulator, frames), samples), simulator.dtype)
        for blocks in rows:
            parts = [vars(block) for block in blocks]
            file.write(by_pixel(simulator.width, parts, "counts").tobytes())
            add_truth(row_truth(simulator.width, parts))


def part_truth_file(path: Path) -> Path:
    """For a capture that starts or stops within a frame, whose images would not line up with it."""
    return path.with_suffix(".scan.npz")


def write_capture(
    path: Path,
    capture: Capture,
    watch: Callable[[Iterator[np.ndarray]], Iterable[np.ndarray]],
    *,
    with_truth: bool,
) -> None:
    """Stream the capture to `path`. Its chunks pass through `watch`, which may cut them short."""
    simulator, frames = capture.simulator, math.ceil(capture.stop)
    with ExitStack() as stack:
        file, add_truth = stack.enter_context(path.open("xb")), None
        if with_truth:
            whole = capture.start == 0 and capture.stop == frames
            truth_path = truth_file(path) if whole else part_truth_file(path)
            sweeps = np.arange(frames * simulator.frame_visits // simulator.width)
            add_truth = stack.enter_context(
                _truth(truth_path, simulator, frames, sweep_starts=capture.sweep_start(sweeps))
            )
        if path.suffix.lower() not in RAW_SUFFIXES:
            channels = len(capture.channels)
            shape = (capture.samples, channels) if channels > 1 else (capture.samples,)
            _begin_array(file, shape, simulator.dtype)
        for chunk in watch(capture.chunks(add_truth)):
            file.write(chunk.data)


def _shape(simulator: Simulator, frames: int) -> tuple[int, ...]:
    return simulator.eta.shape if frames == 1 else (frames, *simulator.eta.shape)


@contextmanager
def _truth(
    path: Path, simulator: Simulator, frames: int, **more: Any
) -> Iterator[Callable[[Mapping[str, np.ndarray]], None]]:
    """Takes the truth a row at a time, and then packs it into `path`. Rows never given are NaN."""
    names = ("eta", "lam", *(PULSE_TRUTH if simulator.detector else ()))
    names += ("eta_aimed",) if simulator.has_visible_lag else ()
    more |= {"shifts": simulator.shifts(frames), "fields": simulator.fields(frames)}
    rows_left = frames * simulator.height

    def add(row: Mapping[str, np.ndarray]) -> None:
        nonlocal rows_left
        rows_left -= 1
        for name, file in files.items():
            file.write(row[name].astype(np.float32).data)

    with disk.scratch_folder(path.parent) as folder:
        with ExitStack() as stack:
            files = {k: stack.enter_context(Path(folder, f"{k}.npy").open("xb")) for k in names}
            for file in files.values():
                _begin_array(file, _shape(simulator, frames), np.dtype(np.float32))
            yield add
            # More than a frame is missing only from a stopped run, whose files are dropped.
            for _ in range(min(rows_left, simulator.height)):
                add(dict.fromkeys(names, np.full(simulator.width, np.nan)))
        dose = float(simulator.settings.dose * simulator.settings.line_repeats)
        for name, value in {"dose": dose, **detector_truth(simulator), **more}.items():
            np.save(Path(folder, f"{name}.npy"), value)
        with ZipFile(path, "x") as truth:
            for member in sorted(folder.iterdir()):
                truth.write(member, member.name)


def _begin_array(file: BinaryIO, shape: tuple[int, ...], dtype: np.dtype) -> None:
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
