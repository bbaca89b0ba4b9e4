"""The service against the bare socket: throughput, latency and message rate.

Other tenants of a machine only ever slow a run down. So everything that is compared is measured in
turn, for several rounds, and the best of each is kept.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from timing.bench import SIDE, Bench, Result, beam_for, mpx
from timing.harness import Target, service, stream
from timing.peers import Plan, bare_rate, child, relay

ROUNDS = 3
# The least share of the bare receiver's rate, and of ar-map's.
OF_BARE = {"him": 0.20, "neon": 0.20, "sem": 0.35}
OF_AR_MAP = {"causal-tv": 2 / 3, "auto": 1 / 3}


def throughput(bench: Bench) -> Iterator[Result]:
    """Flat out, in blocks of about 1 MB."""
    plans = {
        beam: Plan(bench.pool(beam), bench.pool(beam).megabyte_block, 1.5 * bench.scale)
        for beam in OF_BARE
    }
    with _services(bench, bench.estimators) as targets:
        runs = {("bare", beam): partial(bare_rate, plan) for beam, plan in plans.items()}
        for name, target in targets.items():
            for beam in (beam_for(name), "sem"):
                runs[name, beam] = partial(_rate, target, plans[beam])
        rates = _best(runs, np.max)
    for (name, beam), rate in rates.items():
        if name == "bare":
            speed = rate * bench.pool(beam).visit_bytes / 1e9
            yield Result(f"bare receiver, {beam}", f"{mpx(rate)} ({speed:.1f} GB/s)")
            continue
        of, least = ("ar-map", OF_AR_MAP[name]) if name in OF_AR_MAP else ("bare", OF_BARE[beam])
        if base := rates.get((of, beam)):
            measured, met = f"{mpx(rate)}, {rate / base:.0%} of {of}", bool(rate >= least * base)
            yield Result(f"`{name}`, {beam}", measured, f">= {least:.0%}", met)
        else:
            yield Result(f"`{name}`, {beam}", mpx(rate))


def latency(bench: Bench) -> Iterator[Result]:
    """From a row's block being sent to its row being received, at 100 MS/s."""
    pool = bench.pool("him")
    plan = Plan(pool, SIDE, 3 * bench.scale, pool.digitiser_rate)

    def through_relay() -> np.ndarray:
        with child(relay, SIDE) as pipe:
            return _percentiles(Target(*pipe.recv()), plan)

    with _services(bench, ["ar-map", "auto"]) as targets:
        runs = {name: partial(_percentiles, target, plan) for name, target in targets.items()}
        found = _best({"relay": through_relay} | runs, np.min)
    base = found.pop("relay")
    yield Result("bare relay", "median {:.2f} ms, p99 {:.2f} ms".format(*base))
    for name, times in found.items():
        for label, ours, theirs, most in zip(("median", "p99"), times, base, (1, 5), strict=True):
            measured, met = f"{ours:.2f} ms ({ours - theirs:+.2f})", bool(ours - theirs <= most)
            yield Result(f"`{name}`, {label}", measured, f"<= relay + {most} ms", met)


def messages(bench: Bench) -> Iterator[Result]:
    """Flat out, one pixel per message."""
    plan = Plan(bench.pool("him"), 1, 2 * bench.scale)
    with _services(bench, ["ar-map", "auto"]) as targets:
        runs = {name: partial(_rate, target, plan) for name, target in targets.items()}
        rates = _best({"bare": partial(bare_rate, plan)} | runs, np.max)
    bare = rates.pop("bare")
    yield Result("bare receiver", f"{bare:,.0f} messages/s")
    for name, rate in rates.items():
        measured = f"{rate:,.0f} messages/s, {rate / bare:.0%} of bare"
        yield Result(f"`{name}`", measured, ">= 50%", bool(rate >= bare / 2))


@contextmanager
def _services(bench: Bench, names: list[str]) -> Iterator[dict[str, Target]]:
    with ExitStack() as stack:
        yield {
            name: stack.enter_context(service(bench, "--estimator", name))
            for name in names
            if name in bench.estimators
        }


def _best(runs: dict[Any, Callable[[], Any]], pick: Callable[..., Any]) -> dict[Hashable, Any]:
    rounds = [{key: run() for key, run in runs.items()} for _ in range(ROUNDS)]
    return {key: pick([each[key] for each in rounds], axis=0) for key in runs}


def _rate(target: Target, plan: Plan) -> float:
    return stream(target, plan).rate


def _percentiles(target: Target, plan: Plan) -> np.ndarray:
    run = stream(target, plan)
    if not run.whole:
        return np.full(2, np.inf)
    return np.percentile((np.array(run.row_times) - run.sent.times) * 1000, [50, 99])
