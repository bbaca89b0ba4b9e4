"""Recording and offline estimation against their targets. Run it on a quiet Linux machine.

    python benchmarks/recording.py             # everything: half an hour and 7 GB of disk
    python benchmarks/recording.py rate kills  # chosen sections

Files go to the temporary folder (set TMPDIR to try another disk). The exit status is 1 if a
target is missed.
"""

from __future__ import annotations

import argparse
import itertools
import math
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import lz4.frame
import numpy as np
import zstandard
from timing.bench import DIGITISER_HZ, SIDE, Bench, Result
from timing.harness import service, stream
from timing.peers import Plan
from timing.record_first import cycled, intact_visits, kills, overload, overloaded_kills

from estimators import Options
from instrument_sim import simulate
from streamer import wire
from streamer.common import clock
from streamer.pipeline.scan import Scan, geometry_of
from streamer.recording import Recording, RecordingWriter
from streamer.recording.recorder import Recorder

FILE_BYTES = 4e9
MEMORY_MB = 500
# Runs `beamtrack` and prints its peak memory. getrusage would include that of the parent process.
MEASURED_COMMAND = """
import sys
from streamer.cli import main
status = main()
print(*(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
sys.exit(status)
"""


def rate(bench: Bench) -> Iterator[Result]:
    """Half a minute from a sender that drops what is not taken, with `ar-map` running."""
    pool, folder = bench.pool("him"), bench.folder / "rate"
    plan = Plan(pool, SIDE, 30 * bench.scale, pool.digitiser_rate)
    with service(bench, "--estimator", "ar-map", "--record", str(folder)) as target:
        run = stream(target, plan)
    recorded = intact_visits(folder, pool)
    shutil.rmtree(folder)
    # A sender that was itself slowed down would prove nothing.
    samples = run.sent.visits * pool.n / (run.ended - run.sent.times[0]) / 1e6
    yield Result(
        f"recording for {plan.seconds:g} s",
        f"{samples:.1f} MS/s, {run.sent.visits - recorded:,} visits not recorded, "
        f"backlog at most {max(run.backlog_mb):.1f} MB",
        "100 MS/s, none",
        run.whole and recorded == run.sent.visits and samples >= 99,
    )


def waveform(bench: Bench) -> Iterator[Result]:
    """The recorder alone at 100 MS/s of 16-bit samples, and what compression would cost it."""
    rng, n = np.random.default_rng(1), 200
    settings = wire.ScanSettings("waveform", SIDE, SIDE, n, dwell_s=2e-6, signal="waveform")
    # Helium at 0.16 pA, with pulses 50 ns wide and noise of a tenth of an electron's height.
    electrons = rng.poisson(3.0 * rng.poisson(0.01, settings.visits * n // 8))
    pulses = np.convolve(electrons, np.exp(-(np.arange(-8, 9) ** 2) / 9), "same")
    for noise in (5, 100):
        samples = rng.normal(10 * noise * pulses, noise).astype("<i2").reshape(-1, n)
        for name, compress in (("zstd", zstandard.compress), ("lz4", lz4.frame.compress)):
            started = time.process_time()
            packed = sum(len(compress(part.tobytes())) for part in np.array_split(samples, 12))
            cores = (time.process_time() - started) * DIGITISER_HZ / samples.size
            measured = f"{samples.nbytes / packed:.1f} to 1, for {cores:.2f} cores"
            yield Result(f"{name} on samples with a noise of {noise} steps", measured)

    folder, reader = bench.folder / "waveform", wire.Reader()
    recorder = Recorder(folder, estimators=["auto"], options=Options())
    scan = Scan(settings, geometry_of(settings), Options(), 0.0)
    row_s = SIDE * n / DIGITISER_HZ
    rows = round(30 * bench.scale / row_s)
    recorder.scan_started(scan)
    started, used = time.perf_counter(), time.process_time()
    for number, frames in enumerate(itertools.islice(cycled(settings, samples, SIDE), rows)):
        time.sleep(max(started + number * row_s - time.perf_counter(), 0))
        recorder.message_accepted(scan, reader.read(frames), clock.now())
    recorder.close()
    elapsed = time.perf_counter() - started
    cores, speed = (time.process_time() - used) / elapsed, rows * SIDE * n / elapsed / 1e6
    lost = rows - sum(1 for _ in Recording(*folder.iterdir()))
    shutil.rmtree(folder)
    yield Result(
        f"recording a waveform for {elapsed:.0f} s",
        f"{speed:.1f} MS/s, {lost:,} blocks not recorded, {cores:.2f} cores with the sender",
        "100 MS/s, none",
        speed >= 99 and not lost,
    )


def size(bench: Bench) -> Iterator[Result]:
    """What `serve --record` writes of each preset, sent a row to a block."""
    for beam in ("him", "neon", "sem"):
        pool, folder = bench.pool(beam), bench.folder / beam
        with service(bench, "--estimator", "ar-map", "--record", str(folder)) as target:
            stream(target, Plan(pool, SIDE, frames=1))
        raw = intact_visits(folder, pool) * pool.visit_bytes
        ratio = raw / sum(path.stat().st_size for path in folder.iterdir())
        goal = ("at least 3", ratio >= 3) if beam == "him" else ()
        yield Result(f"{beam}: raw counts over the recording", f"{ratio:.1f}", *goal)


def memory(bench: Bench) -> Iterator[Result]:
    """`estimate` with `auto` on 4 GB files: two very large frames, and many ordinary ones."""
    # Ten times the usual dose compresses less, so that the file fills in a third of the time.
    counts = simulate("him", size=256, dose=200, seed=1).counts.reshape(256 * 256, -1)
    cases = (("large.npy", write_array, 4096, 2560), ("large.mcap", write_recording, 1024, 1024))
    for name, write, width, height in cases:
        settings = wire.ScanSettings(name, width, height, counts.shape[1], dose=200.0)
        path, out = bench.folder / name, bench.folder / "estimated"
        frames = write(path, settings, counts, FILE_BYTES * bench.scale)
        command = ("estimate", path, "--method", "auto", "--out", out)
        printed = subprocess.check_output([sys.executable, "-c", MEASURED_COMMAND, *command])
        peak = int(printed.split()[-1]) * 1024 / 1e6
        figure = f"{path.stat().st_size / 1e9:.1f} GB {path.suffix}, {frames} x {width} x {height}"
        whole = len([*out.glob("eta.tif"), *out.glob("eta-*.tif")]) == frames
        path.unlink()
        shutil.rmtree(out)
        yield Result(figure, f"{peak:.0f} MB", f"under {MEMORY_MB} MB", whole and peak < MEMORY_MB)


def write_array(path: Path, settings: wire.ScanSettings, counts: np.ndarray, size: float) -> int:
    frames = math.ceil(size / (settings.visits * counts[0].nbytes))
    shape = (frames, settings.height, settings.width, settings.n)
    with path.open("wb") as file:
        header = {"descr": counts.dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(frames * settings.visits // len(counts)):
            counts.tofile(file)
    return frames


def write_recording(
    path: Path, settings: wire.ScanSettings, counts: np.ndarray, size: float
) -> int:
    rows, frames = cycled(settings, counts, settings.width), 0
    with RecordingWriter(path) as writer:
        while writer.size < size:
            frames += 1
            for row in itertools.islice(rows, settings.height):
                writer.write(row, time.time_ns())
        writer.write(wire.encode_end(settings.scan), time.time_ns())
    return frames


SECTIONS = {
    "rate": rate,
    "waveform": waveform,
    "size": size,
    "overload": overload,
    "kills": kills,
    "overloaded-kills": overloaded_kills,
    "memory": memory,
}


def run_sections(sections: dict[str, Callable[[Bench], Iterator[Result]]], about: str) -> int:
    parser = argparse.ArgumentParser(
        description=about, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--image", type=Path, help="the specimen (default: the built-in one)")
    parser.add_argument("--scale", type=float, default=1.0, help="0.1 is a smoke test")
    args = parser.parse_args()
    if not set(args.sections) <= set(sections):
        parser.error(f"the sections are {', '.join(sections)}")
    verdicts = []
    with tempfile.TemporaryDirectory(prefix="beamtrack-") as folder:
        bench = Bench(Path(folder), args.image, [], args.scale)
        for section in args.sections or sections:
            for figure, measured, target, met in sections[section](bench):
                verdict = f" ({target}: {'met' if met else 'MISSED'})" if target else ""
                print(f"{figure}: {measured}{verdict}", flush=True)
                verdicts.append(met)
    return int(False in verdicts)


if __name__ == "__main__":
    sys.exit(run_sections(SECTIONS, __doc__))
