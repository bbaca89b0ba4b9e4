"""The service against the bare socket: throughput, latency and message rate.

A shared machine's speed swings. So whatever is compared is measured in turn, for several rounds.
Figures are medians with their range, and ratios and differences are taken within each round.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from timing.bench import SIDE, Bench, Result, beam_for, spread
from timing.harness import Target, service, settle, stream
from timing.peers import Plan, bare_rate, child, relay

ROUNDS, CLOSE_ROUNDS = 3, 5
BASELINE = "baseline"
# The least share of the bare receiver's rate, and of ar-map's.
OF_BARE = {"him": 0.20, "neon": 0.20, "sem": 0.35}
OF_AR_MAP = {"causal-tv": 2 / 3, "auto": 1 / 3}
# The least share of the rate on counts that waveforms reach, at 0.1 and 4.8 pA.
OF_COUNTS, WAVEFORM_DOSES = 0.6, (1.25, 60.0)
# What is listened to, and the least multiple of the baseline's rate then.
OUTPUTS = {"only rows": (b"rows.", 1.6), "every output": (b"", 1.0)}


def throughput(bench: Bench) -> Iterator[Result]:
    """Flat out, in blocks of about 1 MB."""
    plans = {
        beam: Plan(bench.pool(beam), bench.pool(beam).megabyte_block, bench.scale)
        for beam in OF_BARE
    }
    with _services(bench, bench.estimators) as targets:
        runs = {("bare", beam): partial(bare_rate, plan) for beam, plan in plans.items()}
        for name, target in targets.items():
            for beam in (beam_for(name), "sem"):
                runs[name, beam] = partial(_rate, target, plans[beam])
        rates = _rounds(runs, ROUNDS)
    for (name, beam), rate in rates.items():
        figure = "bare receiver" if name == "bare" else f"`{name}`"
        yield Result(f"{figure}, {beam}", spread(rate / 1e6, unit="Mpx/s"))
        of, least = ("ar-map", OF_AR_MAP[name]) if name in OF_AR_MAP else ("bare", OF_BARE[beam])
        if name != "bare" and (of, beam) in rates:
            yield _ratio(f"{figure} over {of}, {beam}", rate, rates[of, beam], least)


def outputs(bench: Bench) -> Iterator[Result]:
    """`auto` on helium counts, flat out, by what is listened to and beside the baseline."""
    pool = bench.pool("him")
    plan = Plan(pool, pool.megabyte_block, 4 * bench.scale)
    with _services(bench, ["auto"], baseline=True) as targets:
        runs = {
            (name, taken): partial(_rate, target, plan._replace(topics=topics))
            for taken, (topics, _) in OUTPUTS.items()
            for name, target in targets.items()
        }
        rates = _rounds(runs, CLOSE_ROUNDS)
    for (name, taken), rate in rates.items():
        yield Result(f"`{name}`, {taken}", spread(rate / 1e6, unit="Mpx/s"))
        if name == BASELINE:
            figure = f"`auto` over the baseline, {taken}"
            yield _ratio(figure, rates["auto", taken], rate, OUTPUTS[taken][1])


def waveforms(bench: Bench) -> Iterator[Result]:
    """`auto` flat out on 16-bit waveforms, beside its rate on helium counts."""
    if "auto" not in bench.estimators:
        return
    pools = {"counts": bench.pool("him")}
    pools |= {f"waveforms, dose {dose:g}": bench.waveform_pool(dose) for dose in WAVEFORM_DOSES}
    with service(bench, "--estimator", "auto", "--detector", str(bench.detector_file())) as target:
        settle(target)
        runs = {
            (name, taken): partial(
                _rate, target, Plan(pool, pool.megabyte_block, 2.5 * bench.scale, topics=topics)
            )
            for taken, (topics, _) in OUTPUTS.items()
            for name, pool in pools.items()
        }
        _rounds(runs, 1)  # The first scan of a waveform waits for the detector's table.
        rates = _rounds(runs, CLOSE_ROUNDS)
    for (name, taken), rate in rates.items():
        yield Result(f"{name}, {taken}", spread(rate / 1e6, unit="Mpx/s"))
        if name != "counts":
            yield _ratio(f"{name} over counts, {taken}", rate, rates["counts", taken], OF_COUNTS)


def latency(bench: Bench) -> Iterator[Result]:
    """From a row's block being sent to its row being received, at 100 MS/s, with every output."""
    pool = bench.pool("him")
    plan = Plan(pool, SIDE, 8 * bench.scale, pool.digitiser_rate)

    def through_relay() -> np.ndarray:
        with child(relay, SIDE) as pipe:
            return _percentiles(Target(*pipe.recv()), plan)

    with _services(bench, ["ar-map", "auto"], baseline=True) as targets:
        runs = {name: partial(_percentiles, target, plan) for name, target in targets.items()}
        found = _rounds({"bare relay": through_relay} | runs, ROUNDS)
    for name, times in found.items():
        for k, (label, most) in enumerate((("median", 1), ("p99", 5))):
            figure, over = f"`{name}`, {label}", times[:, k] - found["bare relay"][:, k]
            yield Result(figure, spread(times[:, k], unit="ms"))
            if name not in ("bare relay", BASELINE):
                target, met = f"<= {most} ms", bool(np.median(over) <= most)
                yield Result(f"{figure}, over the relay's", spread(over, unit="ms"), target, met)


def messages(bench: Bench) -> Iterator[Result]:
    """Flat out, one pixel per message."""
    plan = Plan(bench.pool("him"), 1, 2 * bench.scale)
    with _services(bench, ["ar-map", "auto"], baseline=True) as targets:
        runs = {name: partial(_rate, target, plan) for name, target in targets.items()}
        rates = _rounds({"bare": partial(bare_rate, plan)} | runs, ROUNDS)
    for name, rate in rates.items():
        yield Result(f"`{name}`", spread(rate, "{:,.0f}", "messages/s"))
        if name not in ("bare", BASELINE):
            yield _ratio(f"`{name}` over bare", rate, rates["bare"], 0.5)


@contextmanager
def _services(
    bench: Bench, names: list[str], *, baseline: bool = False
) -> Iterator[dict[str, Target]]:
    """One for each estimator, and with `baseline` also that checkout's `auto`."""
    with ExitStack() as stack:
        targets = {
            name: stack.enter_context(service(bench, "--estimator", name))
            for name in names
            if name in bench.estimators
        }
        if baseline and bench.baseline and "auto" in targets:
            other = service(bench, "--estimator", "auto", checkout=bench.baseline)
            targets[BASELINE] = stack.enter_context(other)
        for target in targets.values():
            settle(target)
        yield targets


def _rounds(runs: dict[Any, Callable[[], Any]], rounds: int) -> dict[Any, np.ndarray]:
    """Each run's figures by round. Every other round goes through them backwards."""
    found: dict[Any, list[Any]] = {key: [] for key in runs}
    for number in range(rounds):
        for key in list(runs)[:: -1 if number % 2 else 1]:
            found[key].append(runs[key]())
    return {key: np.array(figures) for key, figures in found.items()}


def _ratio(figure: str, ours: np.ndarray, theirs: np.ndarray, least: float) -> Result:
    """A round in which the other lost anything has no ratio."""
    if not len(ratios := ours[theirs > 0] / theirs[theirs > 0]):
        return Result(figure, "no round without loss", f">= {least:.2f}", False)
    return Result(figure, spread(ratios), f">= {least:.2f}", bool(np.median(ratios) >= least))


def _rate(target: Target, plan: Plan) -> float:
    return stream(target, plan).rate


def _percentiles(target: Target, plan: Plan) -> np.ndarray:
    run = stream(target, plan)
    if not run.whole:
        return np.full(2, np.inf)
    return np.percentile((np.array(run.row_times) - run.sent.times) * 1000, [50, 99])
