"""What cutting a capture costs in error and in memory. It needs Linux and 5 GB of disk.

    python benchmarks/captures.py        # everything: five minutes
    python benchmarks/captures.py error  # one section

Files go to the temporary folder (set TMPDIR to try another disk). The exit status is 1 if a
target is missed.
"""

from __future__ import annotations

import json
import math
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from recording import FILE_BYTES, MEASURED_COMMAND, run_sections
from timing.bench import SIDE, Bench, Result

import estimators
from instrument_sim import Analogue, calibration_record
from instrument_sim.settings import DIM_CURRENT_PA

MEMORY_MB = 600
MOST_EXCESS = 0.03
RATE_HZ, DWELL_S = 100e6, 2e-6
# Each capture's line signal, dwell and flyback (in dwells). As on an instrument, no line period is
# a whole number of samples.
CAPTURES = (("trigger", DWELL_S, 11.3014), ("ramp", DWELL_S, 11.3014), ("trigger", 2.0037e-6, 11.3))


def beamtrack(*words: object) -> int:
    """Run a command, and return its peak memory in bytes."""
    command = [sys.executable, "-c", MEASURED_COMMAND, *map(str, words)]
    return int(subprocess.check_output(command).split()[-1]) * 1024


def simulate(bench: Bench, path: Path, side: int, *flags: object) -> None:
    specimen = ("--image", bench.image) if bench.image else ()
    scan = ("--detector", "analogue", "--size", side, "--seed", 1, *specimen, *flags)
    beamtrack("simulate", *scan, "--out", path, "--overwrite")


def estimate(bench: Bench, path: Path, *flags: object) -> tuple[dict[str, Any], int]:
    """The summary and the peak memory, with a detector calibrated on a dim specimen."""
    detector, out = bench.folder / "detector.toml", bench.folder / "estimated"
    if not detector.exists():
        record = calibration_record(Analogue(), seed=2, current="steady")
        found = estimators.calibrate(record, RATE_HZ, DIM_CURRENT_PA * 1e-12).detector
        detector.write_text(found.to_toml(), encoding="utf-8")
    peak = beamtrack("estimate", path, "--detector", detector, *flags, "--out", out)
    summary = json.loads((out / "summary.json").read_text(encoding="ascii"))
    shutil.rmtree(out)
    return summary, peak


def uncut(side: int, dwell_s: float) -> tuple[object, ...]:
    return "--size", side, "--dwell", dwell_s, "--sample-rate", RATE_HZ, "--line-sync", 1


def error(bench: Bench) -> Iterator[Result]:
    """One frame at 1.6 pA, as the simulator cuts it and as a capture of two channels."""
    path, side = bench.folder / "scan.npy", max(round(SIDE / 2 * math.sqrt(bench.scale)), 32)
    simulate(bench, path, side, "--current-pa", 1.6, "--flyback", CAPTURES[0][2])
    cut = estimate(bench, path, "--dwell", DWELL_S)[0]["errors"]
    for kind, dwell_s, flyback in CAPTURES:
        scan = ("--current-pa", 1.6, "--dwell-s", dwell_s, "--flyback", flyback)
        simulate(bench, path, side, *scan, "--capture", "--line-sync", kind)
        errors = estimate(bench, path, *uncut(side, dwell_s))[0]["errors"]
        eta, lam = (errors[name] / cut[name] - 1 for name in ("eta_rmse", "lam_rmse"))
        yield Result(
            f"{kind}, {dwell_s * RATE_HZ:g} samples per dwell, error over the cut scan's",
            f"eta {eta:+.1%}, lam {lam:+.1%}",
            f"eta within {MOST_EXCESS:.0%}",
            abs(eta) < MOST_EXCESS,
        )


def memory(bench: Bench) -> Iterator[Result]:
    """`estimate` on 4 GB of two channels: one simulated frame, again and again."""
    simulate(bench, one := bench.folder / "frame.npy", SIDE, "--capture", "--flyback", 11.3014)
    frame = np.load(one)
    frames = math.ceil(FILE_BYTES * bench.scale / frame.nbytes)
    for name, flags in (("large.npy", ()), ("large.bin", ("--raw", "i2", "--channels", 2))):
        path = bench.folder / name
        with path.open("wb") as file:
            if not flags:
                header = {"descr": "<i2", "fortran_order": False, "shape": (frames * len(frame), 2)}
                np.lib.format.write_array_header_1_0(file, header)
            for _ in range(frames):
                frame.tofile(file)
        figure = f"{path.stat().st_size / 1e9:.1f} GB {path.suffix}, {frames} x {SIDE} x {SIDE}"
        summary, peak = estimate(bench, path, *flags, *uncut(SIDE, DWELL_S))
        path.unlink()
        met = summary["visits"] == frames * SIDE**2 and peak < MEMORY_MB * 1e6
        yield Result(figure, f"{peak / 1e6:.0f} MB", f"under {MEMORY_MB} MB", met)


SECTIONS = {"error": error, "memory": memory}

if __name__ == "__main__":
    sys.exit(run_sections(SECTIONS, __doc__))
