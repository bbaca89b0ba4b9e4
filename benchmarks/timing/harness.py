"""Running `beamtrack serve`, and watching a stream go through it."""

from __future__ import annotations

import os
import re
import subprocess
import sys
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import psutil
import zmq

from timing.bench import Bench
from timing.peers import PATIENCE_S, Plan, Sent, child, send

COMMAND = (sys.executable, "-m", "streamer")


class Target(NamedTuple):
    """Where counts go in and results come out. A bare relay has only the first two."""

    input: str
    output: str
    url: str = ""
    process: psutil.Process | None = None
    ready_s: float = 0.0


@contextmanager
def service(
    bench: Bench,
    *flags: str,
    env: dict[str, str] | None = None,
    command: tuple[str, ...] = COMMAND,
    checkout: Path | None = None,
) -> Iterator[Target]:
    """A ready service with default settings but for the flags and free ports."""
    if checkout is not None:
        env = {**(env or os.environ), "PYTHONPATH": str(checkout.resolve())}
    any_port = "tcp://127.0.0.1:*"
    ports = ("--input", any_port, "--input-bind", "--output", any_port, "--http", "127.0.0.1:0")
    log = bench.folder / f"service-{uuid.uuid4().hex}.log"
    with log.open("w") as file:
        started = time.perf_counter()
        process = subprocess.Popen(
            [*command, "serve", *ports, *flags], stderr=file, env=env, cwd=checkout
        )
        try:
            while "Ready" not in (text := log.read_text(errors="replace")):
                if process.poll() is not None:
                    raise RuntimeError(f"the service did not start:\n{log.read_text()}")
                time.sleep(0.01)
            ready_s = time.perf_counter() - started
            addresses = re.findall(r"(?:Input|Output|Live page): (\S+?)/?\s", text)
            yield Target(*addresses, psutil.Process(process.pid), ready_s)
        finally:
            process.terminate()
            process.wait()


def settle(target: Target) -> None:
    """Wait until a service compiles nothing more in the background."""

    def used() -> float:
        seconds = 0.0
        for child_process in target.process.children(recursive=True) if target.process else ():
            with suppress(psutil.Error):
                seconds += child_process.cpu_times().user
        return seconds

    before = -1.0
    while (now := used()) != before:
        before = now
        time.sleep(0.5)


@dataclass
class Run:
    """What a subscriber saw of one scan."""

    plan: Plan
    sent: Sent = field(init=False)
    end: dict[str, Any] = field(default_factory=dict)
    ended: float = 0.0
    rows: Counter[str] = field(default_factory=Counter)
    row_times: list[float] = field(default_factory=list)  # of the `rows.*` topic
    row_numbers: list[int] = field(default_factory=list)  # of the same, through the scan
    backlog_mb: list[float] = field(default_factory=list)  # at each health report
    memory_mb: list[float] = field(default_factory=list)
    health: dict[str, Any] = field(default_factory=dict)  # the last report

    @property
    def whole(self) -> bool:
        """Whether every visit went in and every row of every topic came out."""
        rows = self.sent.visits // self.plan.side
        return self.end["missed"] == 0 and set(self.rows.values()) == {rows}

    @property
    def rate(self) -> float:
        """Visits per second from the first block sent to the `end` received; 0 after any loss."""
        return self.sent.visits / (self.ended - self.sent.times[0]) if self.whole else 0.0

    @property
    def lag_s(self) -> float:
        """How long after the last block the scan's `end` came."""
        return self.ended - self.sent.times[-1]


def stream(target: Target, plan: Plan, meanwhile: Callable[[], None] | None = None) -> Run:
    """Send a plan and listen until its end. `meanwhile` is called at each health report."""
    run = Run(plan)
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo, socket.rcvhwm, socket.linger = PATIENCE_S * 1000, 0, 0
        for prefix in (plan.topics, b"end", b"health"):
            socket.subscribe(prefix)
        socket.connect(target.output)
        socket.recv_multipart()
        with child(send, target.input, plan) as sender:
            while not run.end:
                topic, header, *_ = socket.recv_multipart()
                now = time.perf_counter()
                if topic == b"end":
                    run.end, run.ended = msgpack.unpackb(header), now
                elif topic == b"health" and target.process is not None:
                    run.health = msgpack.unpackb(header)
                    run.backlog_mb.append(run.health["stream"]["backlog_bytes"] / 1e6)
                    run.memory_mb.append(target.process.memory_info().rss / 1e6)
                    if meanwhile is not None:
                        meanwhile()
                elif topic not in (b"beam", b"health", b"shift"):
                    band = msgpack.unpackb(header)
                    rows = band["rows"]
                    run.rows[topic.decode()] += rows
                    if topic.startswith(b"rows."):
                        run.row_times += [now] * rows
                        first = band.get("frame", 0) * plan.side + band.get("row", 0)
                        run.row_numbers += range(first, first + rows)
            run.sent = sender.recv()
    return run
