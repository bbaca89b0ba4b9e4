"""The service against the bare socket: throughput, latency and message rate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from timing.bench import SIDE, Bench, Result, beam_for, mpx
from timing.harness import Run, Target, service, stream
from timing.peers import Plan, bare_rate, child, relay

# The least share of the bare receiver's rate, and of ar-map's.
OF_BARE = {"him": 0.20, "neon": 0.20, "sem": 0.35}
OF_AR_MAP = {"causal-tv": 2 / 3, "auto": 1 / 3}


def throughput(bench: Bench) -> Iterator[Result]:
    """Flat out, in blocks of about 1 MB."""

    def plan(beam: str, seconds: float) -> Plan:
        pool = bench.pool(beam)
        return Plan(pool, pool.megabyte_block, seconds * bench.scale)

    bare = {beam: bare_rate(plan(beam, 2)) for beam in OF_BARE}
    for beam, rate in bare.items():
        speed = rate * bench.pool(beam).visit_bytes / 1e9
        yield Result(f"bare receiver, {beam}", f"{mpx(rate)} ({speed:.1f} GB/s)")
    ar_map: dict[str, float] = {}
    for name in bench.estimators:
        with service(bench, "--estimator", name) as target:
            for beam in (beam_for(name), "sem"):
                rate, figure = stream(target, plan(beam, 3)).rate, f"`{name}`, {beam}"
                if name == "ar-map":
                    ar_map[beam] = rate
                if name not in OF_AR_MAP:
                    share, least, of = rate / bare[beam], OF_BARE[beam], "bare"
                elif ar_map.get(beam):
                    share, least, of = rate / ar_map[beam], OF_AR_MAP[name], "`ar-map`"
                else:
                    yield Result(figure, mpx(rate))
                    continue
                measured = f"{mpx(rate)}, {share:.0%} of {of}"
                yield Result(figure, measured, f">= {least:.0%}", bool(share >= least))


def latency(bench: Bench) -> Iterator[Result]:
    """From a row's block being sent to its row being received, at 100 MS/s."""
    pool = bench.pool("him")
    plan = Plan(pool, SIDE, 4 * bench.scale, pool.digitiser_rate)
    with child(relay, SIDE) as pipe:
        base = _percentiles(stream(Target(*pipe.recv()), plan))
    yield Result("bare relay", "median {:.2f} ms, p99 {:.2f} ms".format(*base))
    for name in ("ar-map", "auto"):
        if name in bench.estimators:
            with service(bench, "--estimator", name) as target:
                found = _percentiles(stream(target, plan))
            for label, ours, theirs, most in zip(
                ("median", "p99"), found, base, (1, 5), strict=True
            ):
                measured = f"{ours:.2f} ms ({ours - theirs:+.2f})"
                met = bool(ours - theirs <= most)
                yield Result(f"`{name}`, {label}", measured, f"<= relay + {most} ms", met)


def _percentiles(run: Run) -> np.ndarray:
    if not run.whole:
        return np.full(2, np.inf)
    return np.percentile((np.array(run.row_times) - run.sent.times) * 1000, [50, 99])


def messages(bench: Bench) -> Iterator[Result]:
    """Flat out, one pixel per message."""
    plan = Plan(bench.pool("him"), 1, 3 * bench.scale)
    bare = bare_rate(plan)
    yield Result("bare receiver", f"{bare:,.0f} messages/s")
    for name in ("ar-map", "auto"):
        if name in bench.estimators:
            with service(bench, "--estimator", name) as target:
                rate = stream(target, plan).rate
            measured = f"{rate:,.0f} messages/s, {rate / bare:.0%} of bare"
            yield Result(f"`{name}`", measured, ">= 50%", bool(rate >= bare / 2))
