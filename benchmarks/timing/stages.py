"""What each stage of `auto` costs, and the rates that follow from that for more cores."""

from __future__ import annotations

import json
import shutil
import sys
from collections.abc import Iterator

import numpy as np

from timing import timed_service
from timing.bench import Bench, Pool, Result, mpx, spread
from timing.harness import service, settle, stream
from timing.peers import Plan

ROUNDS, FRAMES = 3, 10
# Stages that run in order, and so on one core at a time. Only histograms are free of any order.
# Spare cores do take part of the fitting and the pulses, which is not counted on here. Denoising
# single frames is not told apart from denoising the total, so it is counted with that.
SERIAL = {
    "the pipeline's thread": (
        "tracking",
        "fitting",
        "health and spectrum",
        "publishing and the page",
        "the rest of the pipeline",
    ),
    "the total": ("registration", "pooling", "fitting the total", "denoising, twice"),
    "pulses": ("pulses",),
    "receiving": ("receiving",),
    "recording": ("recording",),
    "ZeroMQ": (timed_service.OTHER,),
}


def measure(bench: Bench) -> Iterator[Result]:
    """Flat out in blocks of about 1 MB, with recording and a subscriber to every topic."""
    yield from _of(bench, "counts", bench.pool("him"))
    detector = ("--detector", str(bench.detector_file()))
    yield from _of(bench, "waveforms", bench.waveform_pool(5.0), *detector)


def _of(bench: Bench, label: str, pool: Pool, *flags: str) -> Iterator[Result]:
    file, folder = bench.folder / "stages.json", bench.folder / "stages"
    command = (sys.executable, timed_service.__file__, str(file))
    plan, rounds = Plan(pool, pool.megabyte_block, frames=max(round(FRAMES * bench.scale), 2)), []
    with service(bench, "--record", str(folder), *flags, command=command) as target:
        settle(target)
        stream(target, plan._replace(frames=1))  # which makes the tables
        for _ in range(ROUNDS):
            visits = stream(target, plan).sent.visits
            seconds = json.loads(file.read_text(encoding="utf-8"))
            rounds.append({stage: 1e9 * own / visits for stage, own in seconds.items()})
    shutil.rmtree(folder)
    costs = {}
    for stage in (*timed_service.STAGES, timed_service.OTHER):
        if any(each := [own.get(stage, 0.0) for own in rounds]):
            costs[stage] = float(np.median(each))
            yield Result(f"{label}: {stage}", spread(each, "{:.0f}", "ns/px"))
    yield from _bounds(f"{label}, recorded", costs, pool)
    del costs["recording"]
    yield from _bounds(f"{label}, not recorded", costs, pool)


def _bounds(label: str, costs: dict[str, float], pool: Pool) -> Iterator[Result]:
    """They leave out the sender, and the time that threads wait for the interpreter's lock."""
    total = sum(costs.values())
    serial = {name: sum(costs.get(s, 0.0) for s in stages) for name, stages in SERIAL.items()}
    slowest = max(serial, key=serial.__getitem__)
    yield Result(f"{label}: in all", f"{total:.0f} ns/px, {serial[slowest]:.0f} of it in {slowest}")
    for cores in (2, 4, 8):
        cost, limit = max((total / cores, "all cores"), (serial[slowest], slowest))
        rate = f"{mpx(1e9 / cost)}, {1e3 * pool.n / cost:.0f} MS/s, limited by {limit}"
        yield Result(f"{label}: at most, on {cores} such cores", rate)
