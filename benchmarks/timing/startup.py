"""From the command to a ready service, and to its help."""

from __future__ import annotations

import os
import statistics
import subprocess
import time
from collections.abc import Iterator

from timing.bench import Bench, Result
from timing.harness import COMMAND, service, stream
from timing.peers import Plan


def measure(bench: Bench) -> Iterator[Result]:
    name = "auto" if "auto" in bench.estimators else bench.estimators[0]
    cache = bench.folder / "cold-cache"
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    with service(bench, "--estimator", name, env=env) as target:
        cold = target.ready_s
        before = set(cache.rglob("*.nbc"))
        for beam in ("him", "sem", "neon"):
            pool = bench.pool(beam)
            stream(target, Plan(pool, pool.megabyte_block, frames=1))
        compiled = len(set(cache.rglob("*.nbc")) - before)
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


def _time(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started
