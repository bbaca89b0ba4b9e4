"""Keeping up with a 100 MS/s digitiser that drops what is not taken, and the memory that needs."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

from timing.bench import SIDE, Bench, Pool, Result, beam_for
from timing.harness import COMMAND, Run, service, stream
from timing.peers import Plan

MEMORY_MB = 400
# A backlog is not growing if it ends no more than this above its start: 50 ms of the stream.
BACKLOG_SLACK_MB = 5
# Memory is flat if the last fifth of the soak is within this of the second fifth.
FLAT_MB = 10
SCRAPE_S = 1.0
BROWSER_START_S = 4.0
CHROMIUM_FLAGS = (
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update", "--window-size=1600,1000",
)  # fmt: skip


def digitiser(bench: Bench) -> Iterator[Result]:
    """Each estimator on 1024 x 1024 frames."""
    for name in bench.estimators:
        pool = bench.pool(beam_for(name))
        plan = Plan(pool, 1024, 5 * bench.scale, pool.digitiser_rate, side=1024)
        with service(bench, "--estimator", name) as target:
            run = stream(target, plan)
        yield _kept_up(f"`{name}` at 100 MS/s", run)
        yield _under_limit(f"`{name}`, peak memory at 1024 x 1024", run)


def waveforms(bench: Bench) -> Iterator[Result]:
    """`auto` on 16-bit samples. Each service is new, so the scan waits for its tables too."""
    detector = str(bench.detector_file())
    for dose, told in ((1.3, detector), (60, detector), (5, "auto")):
        pool = bench.waveform_pool(dose)
        name = f"`auto`, {'learned' if told == 'auto' else 'calibrated'}, dose {dose:g}"
        with service(bench, "--detector", told) as target:
            run = stream(target, Plan(pool, SIDE, 30 * bench.scale, pool.digitiser_rate))
            flat_out = Plan(pool, pool.megabyte_block, 10 * bench.scale)
            rate = None if told == "auto" else stream(target, flat_out).rate
        yield _kept_up(f"{name}, at 100 MS/s", run)
        peak, settled = max(run.memory_mb), run.memory_mb[-1]
        yield Result(f"{name}, first row", f"{run.row_times[0] - run.sent.times[0]:.1f} s")
        yield Result(f"{name}, memory", f"{peak:.0f} MB at the peak, {settled:.0f} MB at the end")
        if rate is not None:
            yield Result(f"{name}, flat out", f"{rate * pool.n / 1e6:.0f} MS/s")


def everything(bench: Bench) -> Iterator[Result]:
    """A minute of `auto`, recording, a browser and scrapes, on counts and on waveforms."""
    for pool in (bench.pool("him"), bench.waveform_pool(5)):
        run, results = _all_on(bench, pool, 60, SIDE)
        yield from results
        yield _flat(run)


def stalls(bench: Bench) -> Iterator[Result]:
    """The same, with the estimating thread asleep for 3 s, and later busy in Python for 3 s."""
    moments = (str(seconds * bench.scale) for seconds in (10, 30))
    command = (sys.executable, str(Path(__file__).with_name("stalling.py")), *moments, "3")
    for pool in (bench.pool("him"), bench.waveform_pool(5)):
        run, results = _all_on(bench, pool, 50, SIDE, command)
        yield from results
        yield Result(
            "memory", f"{max(run.memory_mb):.0f} MB at most, {run.memory_mb[-1]:.0f} MB at the end"
        )


def soak(bench: Bench) -> Iterator[Result]:
    """Fifteen minutes of everything on counts, on 1024 x 1024 frames."""
    run, results = _all_on(bench, bench.pool("him"), 900, 1024)
    yield from results
    yield _flat(run)


def _flat(run: Run) -> Result:
    _, early, *_, late = (np.median(part) for part in np.array_split(run.memory_mb, 5))
    measured = (
        f"{early:.0f} MB in the second fifth, {late:.0f} MB in the last, "
        f"{max(run.memory_mb):.0f} MB at most"
    )
    return Result(
        "memory over time", measured, f"within {FLAT_MB} MB", bool(late - early <= FLAT_MB)
    )


def memory(bench: Bench) -> Iterator[Result]:
    """The heaviest estimator flat out, so with a full backlog, on small and large frames."""
    name = "auto" if "auto" in bench.estimators else bench.estimators[0]
    pool, runs = bench.pool(beam_for(name)), {}
    for side, frames in ((1024, 3), (4096, 1)):
        plan = Plan(pool, pool.megabyte_block, 60 * bench.scale, side=side, frames=frames)
        with service(bench, "--estimator", name) as target:
            runs[side] = stream(target, plan)
    yield _under_limit(f"`{name}` flat out, peak at 1024 x 1024", runs[1024])
    small, large = (max(run.memory_mb) for run in runs.values())
    per_pixel = (large - small) * 1e6 / (4096**2 - 1024**2)
    measured = f"{large:.0f} MB ({per_pixel:.0f} bytes for each further pixel)"
    met = large <= 16 * small and runs[4096].whole
    yield Result(f"`{name}` flat out, peak at 4096 x 4096", measured, "<= 16 times that", met)


def _all_on(
    bench: Bench, pool: Pool, seconds: float, side: int, command: tuple[str, ...] = COMMAND
) -> tuple[Run, list[Result]]:
    recordings = bench.folder / "recordings"
    flags = ["--record", str(recordings)]
    if pool.signal == "waveform":
        flags += ["--detector", str(bench.detector_file())]
    plan = Plan(pool, side, seconds * bench.scale, pool.digitiser_rate, side=side)

    def free_disk() -> None:  # the soak would write 15 GB
        for path in sorted(recordings.glob("*.mcap"), key=lambda path: path.stat().st_mtime)[:-2]:
            path.unlink()

    with (
        service(bench, *flags, command=command) as target,
        _browser(target.url, bench.folder / "browser") as watched,
        _scraper(target.url),
    ):
        run = stream(target, plan, free_disk)
    shutil.rmtree(recordings)
    figure = (
        f"`auto` on {pool.signal}, recording, {'Chromium' if watched else 'NO BROWSER'} and scrapes"
    )
    result = _kept_up(f"{figure}, {plan.seconds:g} s at 100 MS/s", run)
    failures = run.health["stream"]["recorder_failures"]
    return run, [
        result if watched else result._replace(met=None),
        Result("recorder failures", str(failures), "0", failures == 0),
    ]


def _kept_up(figure: str, run: Run) -> Result:
    first, *_, last = (np.median(part) for part in np.array_split(run.backlog_mb, 6))
    pace = run.sent.visits / run.plan.rate / (run.sent.times[-1] - run.sent.times[0])
    measured = (
        f"{run.end['missed']} missed, {run.end.get('not_estimated', 0)} not estimated, "
        f"backlog {first:.1f} then {last:.1f} MB (at most {max(run.backlog_mb):.0f}), "
        f"finished {run.lag_s * 1000:.0f} ms after the sender"
    )
    met = run.whole and last <= first + BACKLOG_SLACK_MB and run.lag_s < 0.25 and pace > 0.99
    return Result(figure, measured, "nothing missed, no growing backlog", bool(met))


def _under_limit(figure: str, run: Run) -> Result:
    peak = max(run.memory_mb)
    return Result(figure, f"{peak:.0f} MB", f"< {MEMORY_MB} MB", peak < MEMORY_MB)


@contextmanager
def _browser(url: str, profile: Path) -> Iterator[bool]:
    """The live page open in headless Chromium, if there is one.

    Not through Playwright, which would copy every WebSocket message to this process.
    """
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
    if path is None:
        yield False
        return
    flags = [*CHROMIUM_FLAGS, f"--user-data-dir={profile}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # or it refuses to start
    quiet = subprocess.DEVNULL
    browser = psutil.Popen([path, *flags, url], stdout=quiet, stderr=quiet)
    try:
        time.sleep(BROWSER_START_S)
        port = int(url.rpartition(":")[2])
        family = [browser, *browser.children(recursive=True)]
        links = [link for process in family for link in process.net_connections("tcp")]
        yield any(link.raddr and link.raddr.port == port for link in links)
    finally:
        browser.terminate()
        browser.wait()


@contextmanager
def _scraper(url: str) -> Iterator[None]:
    done = threading.Event()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def scrape() -> None:
        while not done.wait(SCRAPE_S):
            with opener.open(f"{url}/metrics") as response:
                response.read()

    thread = threading.Thread(target=scrape)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
