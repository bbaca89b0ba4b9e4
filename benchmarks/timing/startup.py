"""From the command to a ready service and to its help, and from installing to a first row."""

from __future__ import annotations

import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import zmq

from timing.bench import Bench, Result, spread
from timing.harness import COMMAND, service, stream
from timing.peers import Plan

CHECKOUT = Path(__file__).resolve().parents[2]
ROUNDS, TWO_FRAMES_S = 3, 7.0


class Cost(NamedTuple):
    """Seconds on the clock, and of processor time in all processes."""

    wall: float
    cpu: float


class FirstRun(NamedTuple):
    """The demo until its first row, and the longest wait for a further row of two frames."""

    cost: Cost
    said_so: bool
    longest_wait: float


def measure(bench: Bench) -> Iterator[Result]:
    name = "auto" if "auto" in bench.estimators else bench.estimators[0]
    cache = bench.folder / "cold-cache"
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    with service(bench, "--estimator", name, env=env) as target:
        cold = target.ready_s
        before = set(cache.rglob("*.kernel"))
        for beam in ("him", "sem", "neon"):
            pool = bench.pool(beam)
            stream(target, Plan(pool, pool.megabyte_block, frames=1))
        compiled = len(set(cache.rglob("*.kernel")) - before)
    yield Result(f"`{name}` ready, cold", f"{cold:.1f} s", "<= 30 s", cold <= 30)
    yield Result("kernels compiled in mid-stream", str(compiled), "0", compiled == 0)

    times = []
    for _ in range(3):
        with service(bench, "--estimator", name, env=env) as target:
            times.append(target.ready_s)
    warm = statistics.median(times)
    yield Result(f"`{name}` ready, kernels cached", f"{warm:.1f} s", "<= 3 s", warm <= 3)

    for words in (["--help"], ["serve", "--help"]):
        seconds = statistics.median(_time([*COMMAND, *words]) for _ in range(5))
        yield Result(f"`{' '.join(words)}`", f"{seconds:.2f} s", "< 0.3 s", seconds < 0.3)


def install(bench: Bench) -> Iterator[Result]:
    """A new environment and an empty kernel cache for each round. It needs a package index."""
    checkouts = {"": CHECKOUT} | ({", baseline": bench.baseline} if bench.baseline else {})
    rounds: dict[str, list[tuple[Cost, FirstRun]]] = {label: [] for label in checkouts}
    for _ in range(max(round(ROUNDS * bench.scale), 1)):
        for label, checkout in checkouts.items():
            with tempfile.TemporaryDirectory(dir=bench.folder) as folder:
                command, cost = pip_install(checkout, Path(folder))
                rounds[label].append((cost, first_run([str(command)], Path(folder))))
    totals = {
        label: [pip.wall + run.cost.wall for pip, run in each] for label, each in rounds.items()
    }
    for label, each in rounds.items():
        installs, runs = zip(*each, strict=True)
        for step, costs in (("`pip install`", installs), ("`demo`", [run.cost for run in runs])):
            wall, cpu = (spread(values, "{:.1f}", "s") for values in zip(*costs, strict=True))
            yield Result(f"{step}{label}", f"{wall}; processor {cpu}")
        waits = [1e3 * run.longest_wait for run in runs]
        yield Result(f"longest wait for a later row{label}", spread(waits, "{:.0f}", "ms"))
    medians = {label: statistics.median(values) for label, values in totals.items()}
    for label, values in totals.items():
        is_judged = bench.baseline and not label
        verdict = ("<= the baseline's", medians[""] <= medians[", baseline"]) if is_judged else ()
        yield Result(f"both, to the first row{label}", spread(values, "{:.1f}", "s"), *verdict)
    said_so = all(run.said_so for _, run in rounds[""])
    yield Result("a notice of the compiling", "yes" if said_so else "no", "yes", said_so)


def pip_install(checkout: Path, folder: Path) -> tuple[Path, Cost]:
    """Return the command that it installs."""
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    programs = folder / "venv" / ("Scripts" if sys.platform == "win32" else "bin")
    before = sum(os.times()[2:4])
    wall = _time([str(programs / "pip"), "install", "--quiet", str(checkout)], _own_path())
    return programs / "beamtrack", Cost(wall, sum(os.times()[2:4]) - before)


def first_run(command: Sequence[str], folder: Path, **variables: str) -> FirstRun:
    with socket.create_server(("127.0.0.1", 0)) as free:
        output = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    env = _own_path() | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    words, log = [*command, "demo", "--output", output, "--http", "127.0.0.1:0"], folder / "log"
    with zmq.Context() as context, context.socket(zmq.SUB) as rows, log.open("w") as file:
        rows.linger, rows.reconnect_ivl = 0, 10
        rows.subscribe("rows.")
        rows.connect(output)
        started = time.perf_counter()
        demo = psutil.Popen(words, stdout=file, stderr=file, cwd=folder, env=env)
        try:
            while not rows.poll(100):
                if demo.poll() is not None:
                    raise RuntimeError(f"the demo did not start:\n{log.read_text()}")
            cost = Cost(time.perf_counter() - started, _processor_time(demo))
            said_so, waits, last = "compil" in log.read_text().lower(), [], time.perf_counter()
            end = last + TWO_FRAMES_S
            while last < end:
                if rows.poll(int(1e3 * TWO_FRAMES_S)):
                    rows.recv_multipart()
                waits.append(time.perf_counter() - last)
                last += waits[-1]
        finally:
            demo.terminate()
            demo.wait()
    return FirstRun(cost, said_so, max(waits))


def _processor_time(process: psutil.Process) -> float:
    """Its own, and that of its children, ended or not."""
    seconds = sum(process.cpu_times()[:4])
    for child in process.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            seconds += sum(child.cpu_times()[:4])
    return seconds


def _own_path() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def _time(command: list[str], env: dict[str, str] | None = None) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=env)
    return time.perf_counter() - started
