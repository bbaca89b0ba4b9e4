"""The sender and the bare relay, each run in a process of its own."""

from __future__ import annotations

import itertools
import math
import multiprocessing
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import msgpack
import numpy as np
import zmq

from streamer import wire
from timing.bench import SIDE, Pool

PATIENCE_S = 120


class Plan(NamedTuple):
    """What to send. With a `rate` the sender is a plain PUB that drops, like an instrument's."""

    pool: Pool
    block_visits: int
    seconds: float = math.inf
    rate: float | None = None  # visits per second; None is flat out, held back if need be
    side: int = SIDE
    frames: int | None = None
    topics: bytes = b""  # the prefix of those that are listened to, besides `end` and `health`


class Sent(NamedTuple):
    visits: int
    times: np.ndarray  # of each block, on perf_counter, which all processes of a machine share


@contextmanager
def child(target: Callable[..., None], *args: Any) -> Iterator[Connection]:
    """Run `target(pipe, *args)` in a fresh process, for as long as the block lasts."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=target, args=(theirs, *args), daemon=True)
    process.start()
    theirs.close()
    try:
        yield ours
    finally:
        process.kill()
        process.join()
        ours.close()


def send(pipe: Connection, endpoint: str, plan: Plan) -> None:
    """Connect, send the plan when the receiver has subscribed, and report what was sent."""
    counts = np.load(plan.pool.path)
    step, settings = plan.block_visits, plan.pool.settings(plan.side)
    payloads = [counts[first : first + step] for first in range(0, len(counts) - step + 1, step)]
    small = payloads[0].nbytes < 65536
    cycle = itertools.cycle([part.tobytes() for part in payloads] if small else payloads)
    first = wire.encode_block(settings, payloads[0], frame=0, index=0, lossless=plan.rate is None)
    header, pack = msgpack.unpackb(first[1]), msgpack.Packer().pack

    socket = zmq.Context().socket(zmq.XPUB)
    socket.set(zmq.XPUB_NODROP, plan.rate is None)
    socket.sndhwm = 1000 if small or plan.rate else 32
    socket.connect(endpoint)
    socket.recv()
    more, put, now = int(zmq.SNDMORE), socket.send, time.perf_counter
    times: list[float] = []
    start = now()
    for position in itertools.count(0, step):
        header["frame"], header["index"] = divmod(position, settings.visits)
        at_row_start = position % plan.side == 0
        if at_row_start and (header["frame"] == plan.frames or now() - start >= plan.seconds):
            break
        if plan.rate:
            time.sleep(max(0.0, start + (position + step) / plan.rate - now()))
        times.append(now())
        put(first[0], more)
        put(pack(header), more)
        put(next(cycle), 0, small)
    socket.set(zmq.XPUB_NODROP, 1)
    socket.send_multipart(wire.encode_end(settings.scan, "aborted"))
    pipe.send(Sent(position, np.array(times)))
    time.sleep(PATIENCE_S)  # the queue drains until the parent ends this process


def bare_rate(plan: Plan) -> float:
    """Visits per second into a receiver that only takes the messages off the socket."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.rcvtimeo = PATIENCE_S * 1000
        socket.bind("tcp://127.0.0.1:*")
        copy = plan.block_visits * plan.pool.visit_bytes < 65536
        with child(send, socket.get_string(zmq.LAST_ENDPOINT), plan) as sender:
            while len(socket.recv_multipart(copy=copy)) == 3:
                pass
            ended, sent = time.perf_counter(), sender.recv()
    return sent.visits / (ended - sent.times[0])


def relay(pipe: Connection, width: int) -> None:
    """Answer each one-row block with two rows of zeros, doing no work between."""
    context = zmq.Context()
    inlet, outlet = context.socket(zmq.SUB), context.socket(zmq.XPUB)
    inlet.subscribe(b"")
    for socket in (inlet, outlet):
        socket.bind("tcp://127.0.0.1:*")
    pipe.send([socket.get_string(zmq.LAST_ENDPOINT) for socket in (inlet, outlet)])
    outlet.recv()
    outlet.send_multipart([b"health", msgpack.packb({"seq": 0})])
    row = bytes(4 * width)
    header = msgpack.packb({"rows": 1})
    while len(inlet.recv_multipart(copy=False)) == 3:
        outlet.send_multipart([b"rows.relay", header, row, row])
    outlet.send_multipart([b"end", msgpack.packb({"missed": 0})])
    time.sleep(PATIENCE_S)
