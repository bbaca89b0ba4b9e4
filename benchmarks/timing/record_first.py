"""What reaches the disk while the estimators cannot keep up, and when the service is killed."""

from __future__ import annotations

import itertools
import math
import random
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
import zmq

from estimators.registry import LIVE_METHODS
from streamer import wire
from streamer.client import Output
from streamer.recording import Recording
from timing.bench import SIDE, Bench, Pool, Result, mpx
from timing.harness import COMMAND, Target, service, stream
from timing.peers import Plan

KILLS, OVERLOAD = 100, 3
# With `auto` alone, three times the estimators' rate is more than most disks and networks carry.
EVERY_ESTIMATOR = [f"--estimator={name}" for name in LIVE_METHODS if name != "icam"]


def faint_pool(bench: Bench) -> Pool:
    """Helium at 32 samples a visit, as in a fast scan. Its many small blocks are the hard part."""
    from instrument_sim import simulate

    scan = simulate("him", specimen=bench.image, size=SIDE, dose=3, n=32, seed=1)
    counts = scan.counts.reshape(SIDE * SIDE, -1)
    np.save(path := bench.folder / "faint.npy", counts)
    return Pool(path, 32, 3.0, counts[0].nbytes)


def capacity(bench: Bench, pool: Pool, flags: list[str]) -> float:
    """Visits a second that the estimators take, a row at a time, with nothing being recorded."""
    with service(bench, *flags) as target:
        return stream(target, Plan(pool, SIDE, 3)).rate


def overload(bench: Bench) -> Iterator[Result]:
    """A plain PUB at three times what the estimators can take."""
    folder, backlog_mb = bench.folder / "overload", 256
    for name, pool, flags in (
        ("`auto`", faint_pool(bench), []),
        ("four estimators", bench.pool("him"), EVERY_ESTIMATOR),
    ):
        rate = OVERLOAD * capacity(bench, pool, flags)
        for limit in ([], ["--backlog", str(backlog_mb)]):
            with service(bench, *flags, *limit, "--record", str(folder)) as target:
                run = stream(target, Plan(pool, SIDE, 20 * bench.scale, rate))
            absent = run.sent.visits - intact_visits(folder, pool)
            shutil.rmtree(folder)
            sent_by_then = np.searchsorted(run.sent.times, run.row_times)
            behind = np.max(sent_by_then - run.row_numbers) * SIDE * pool.visit_bytes
            budget = run.health["stream"]["backlog_budget_bytes"]
            pace = run.sent.visits / (run.sent.times[-1] - run.sent.times[0])
            yield Result(
                f"{name}, n = {pool.n}, at {mpx(pace)}, backlog {budget / 2**20:.0f} MiB",
                f"{absent:,} visits from the first gap on, {run.end['missed']:,} missed, "
                f"{run.end['not_estimated'] / run.sent.visits:.0%} not estimated, rows at most "
                f"{behind / 2**20:.0f} MiB behind, {max(run.memory_mb):.0f} MB",
                "all recorded, rows within the backlog",
                bool(
                    not absent and not run.end["missed"] and behind <= budget and pace > 0.98 * rate
                ),
            )


def kills(bench: Bench) -> Iterator[Result]:
    """SIGKILL at 100 MS/s with the worker stalled, and so slowly that only the timer flushes."""
    pool = bench.pool("him")
    stalled = (sys.executable, str(Path(__file__).with_name("stalling.py")), "0.2", "60", "60")
    yield _kill(bench, "at 100 MS/s", Plan(pool, SIDE, rate=pool.digitiser_rate), KILLS, stalled)
    yield _kill(bench, "at 50 visits a second", Plan(pool, 1, rate=50.0), KILLS // 20, COMMAND)


def overloaded_kills(bench: Bench) -> Iterator[Result]:
    """SIGKILL at twice what four estimators can take, which leaves no processor time spare."""
    pool = bench.pool("him")
    rate = 2 * capacity(bench, pool, EVERY_ESTIMATOR)
    name, plan = f"at {rate * pool.n / 1e6:.0f} MS/s", Plan(pool, SIDE, rate=rate)
    yield _kill(bench, name, plan, KILLS, COMMAND, *EVERY_ESTIMATOR)


def _kill(
    bench: Bench, name: str, plan: Plan, count: int, command: tuple[str, ...], *flags: str
) -> Result:
    folder, ages, lags = bench.folder / "killed", [], []
    for number in range(math.ceil(count * bench.scale)):
        # Every other service has so small a backlog that it is also skipping.
        own = ["--record", str(folder), "--record-size", "10", *["--backlog", "64"] * (number % 2)]
        with service(bench, *flags, *own, command=command) as target:
            sent, killed, lag = send_until_killed(target, plan)
        first_absent = intact_visits(folder, plan.pool) // plan.block_visits
        ages.append(killed - sent[first_absent] if first_absent < len(sent) else 0.0)
        lags.append(lag / plan.rate)
        shutil.rmtree(folder)
    return Result(
        f"oldest block lost in {len(ages)} kills {name}",
        f"{max(ages):.2f} s (median {np.median(ages):.2f} s), with {min(lags):.1f} to "
        f"{max(lags):.1f} s of the scan not yet estimated",
        "under 1 s",
        max(ages) < 1,
    )


def send_until_killed(target: Target, plan: Plan) -> tuple[list[float], float, int]:
    """When each block was sent, when the kill came, and the visits not estimated by then."""
    sent: list[float] = []
    death: list[float] = []

    def kill(process: psutil.Process) -> None:
        death.extend((time.perf_counter(), len(sent)))
        process.kill()

    rows = cycled(plan.pool.settings(), np.load(plan.pool.path), plan.block_visits)
    with (
        zmq.Context() as context,
        context.socket(zmq.XPUB) as instrument,
        context.socket(zmq.SUB) as reports,
    ):
        instrument.linger = reports.linger = 0
        reports.subscribe(b"health")
        reports.connect(target.output)
        instrument.connect(target.input)
        instrument.recv()
        start = time.perf_counter()
        threading.Timer(random.uniform(1.2, 3.0), kill, [target.process]).start()
        while not death:
            time.sleep(
                max(start + len(sent) * plan.block_visits / plan.rate - time.perf_counter(), 0)
            )
            instrument.send_multipart(next(rows), copy=False)
            sent.append(time.perf_counter())
        estimated = 0
        while reports.poll(0):
            estimated = Output.decode(reports.recv_multipart()).header["stream"]["pixels"]
    return sent, death[0], int(death[1]) * plan.block_visits - estimated


def cycled(settings: wire.ScanSettings, counts: np.ndarray, step: int) -> Iterator[wire.Frames]:
    for position in itertools.count(0, step):
        frame, index = divmod(position, settings.visits)
        block = counts[position % len(counts) :][:step]
        yield wire.encode_block(settings, block, frame=frame, index=index)


def intact_visits(folder: Path, pool: Pool) -> int:
    """How many visits from the first on are in the recording, exactly as they were sent."""
    counts, reader, visits = np.load(pool.path), wire.Reader(), 0
    for entry in Recording(*folder.iterdir()):
        if isinstance(block := reader.read(entry.frames), wire.Block):
            sent = counts[visits % len(counts) :][: block.visits]
            if block.position != visits or not np.array_equal(block.counts, sent):
                break
            visits += block.visits
    return visits
