"""Full-size checks of health: false alarms, each staged fault and pair of faults, and the cost.

    python benchmarks/health.py [IMAGE...] [--seeds 3] [--signals counts waveforms]

Each fault is scanned once, for a frame of 512 x 512. The scans are then spliced, so that each fault
follows each other one at once and after a short gap, and judged with and without the nominal dose.
The exit status is 1 if a sound scan raised anything, or if a fault did not raise its own state
alone, with a true figure, and clear.
"""

from __future__ import annotations

import argparse
import itertools
import logging
import math
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from diagnoses.expected import COUNTS, WAVEFORMS, Expected
from diagnoses.tapes import FRAME, LEAD, SIDE, Outcome, Tapes, judge_again, tape_of
from diagnoses.watched import Watched, calibrated

import estimators
from estimators.health.counts import CountJudge
from instrument_sim import Analogue, Simulator
from streamer.health import Thresholds, warm_up

PRESETS = ["him", "sem", "neon"]
SETTINGS: dict[str, dict[str, Any]] = {
    **{name: {"beam": name} for name in PRESETS},
    # Sixteen samples of a 0.1 pA helium beam: about one ion a visit.
    "low-dose": {"beam": "him", "dose": 1.3, "n": 16},
    "0.1pA": {"beam": "him", "current_pa": 0.1},
    "4.8pA": {"beam": "him", "current_pa": 4.8},
}
PATTERNS: dict[str, dict[str, Any]] = {
    "raster": {},
    "serpentine": {"serpentine": True},
    "repeats": {"line_repeats": 2},
    "flyback": {"flyback": 100, "pause": 5000},
}
EXPECTED = {"counts": COUNTS, "waveforms": WAVEFORMS}
# Lost blocks are the service's to notice, so only the live scan shows them.
NOT_ON_TAPE = "lost-blocks"


def check_healthy(title: str, analogue: bool, frames: int, **options: Any) -> bool:
    simulator = Simulator(detector=Analogue() if analogue else None, **options)
    watched = Watched(simulator, calibrated(options["seed"] % 3) if analogue else None).run(frames)
    unhinted = judge_again(watched.scan, tape_of(watched), nominal=False).raised
    raised = [*watched.alarms(), *watched.caveats, *(reason for _, _, reason in unhinted)]
    print(f"{title} {frames} frames raised {raised or 'nothing'}")
    return not raised


def mistakes(
    outcome: Outcome, faults: Sequence[str], expected: dict[str, Expected]
) -> Iterator[str]:
    wanted = {expected[name].state for name in faults if name != NOT_ON_TAPE}
    found = {state: reason for _, state, reason in outcome.raised}
    yield from (f"raised {state} ({found[state]})" for state in found.keys() - wanted)
    yield from (f"missed {state}" for state in wanted - found.keys())
    yield from (f"left {state}" for state in outcome.reasons[-1])
    if outcome.spikes or outcome.dropouts != faults.count("drop-out"):
        yield f"counted {outcome.spikes} spikes and {outcome.dropouts} drop-outs"
    for k, name in enumerate(faults):
        own = expected[name]
        reason = outcome.reasons[LEAD + (k + 1) * FRAME - 2].get(own.state)
        if reason is None and name != NOT_ON_TAPE:
            yield f"had no {own.state} at the end of {name}"
        figure = own.figure_in(reason) if reason else None
        if figure is not None and not own.bounds[0] <= figure <= own.bounds[1]:
            yield f"ended {name} with a false figure ({reason})"


def check_singles(title: str, tapes: Sequence[Tapes], expected: dict[str, Expected]) -> bool:
    """Print the longest times, in frames, that each fault's state took to rise and to clear."""
    passed = True
    for name, own in expected.items():
        wrong, reached, cleared, figures = set(), [], [], []
        for tape, nominal in itertools.product(tapes, (True, False)):
            outcome = tape.judge([name], gap=False, nominal=nominal)
            wrong |= set(mistakes(outcome, [name], expected))
            if tape.live[name].keys() - {"dropouts"} != {own.state}:
                wrong.add(f"raised {tape.live[name]} in its own scan")
            if name == NOT_ON_TAPE:
                states = tape.states[name]
                reached += [abs(when) for when, state in states if state == own.state][:1]
            for when, _, reason in [each for each in outcome.raised if each[1] == own.state][:1]:
                last = max(k for k, reasons in enumerate(outcome.reasons) if reasons)
                reached.append((when + 1 - LEAD - tape.phase) / FRAME)
                cleared.append((last + 2 - LEAD - tape.phase) / FRAME - 1)
                figures += [figure] if (figure := own.figure_in(reason)) is not None else []
        first = f"; first figure {min(figures):.3g} to {max(figures):.3g}" if figures else ""
        clear = f", clear within {max(cleared):.2f}" if cleared else ""
        print(
            f"{title} {name:13} {own.state:17} within {max(reached, default=math.nan):.2f} frames"
            f"{clear}{first}",
            *(f"\n    WRONG: {each}" for each in sorted(wrong)),
        )
        passed &= not wrong
    return passed


def check_pairs(title: str, tapes: Sequence[Tapes], expected: dict[str, Expected]) -> bool:
    names, right, total = [name for name in expected if name != NOT_ON_TAPE], 0, 0
    for pair in itertools.permutations(names, 2):
        found = [
            set(mistakes(tape.judge(pair, gap=gap, nominal=nominal), pair, expected))
            for tape, gap, nominal in itertools.product(tapes, (False, True), (True, False))
        ]
        right, total = right + found.count(set()), total + len(found)
        if wrong := set().union(*found):
            print(f"{title} {' then '.join(pair)} WRONG: {'; '.join(sorted(wrong))}")
    print(f"{title} {right} of {total} sequences of two faults were right")
    return right == total


def time_judge(name: str) -> None:
    simulator = Simulator(size=SIDE, **SETTINGS[name])
    rows = [estimators.histogram(block.counts) for block in simulator.blocks(1, visits=SIDE)]
    n, times = simulator.settings.n, []
    judge = CountJudge(Thresholds(), n, simulator.settings.dose, estimators.Geometry(SIDE, SIDE, n))
    for _ in range(20):
        began = time.thread_time()
        for row in rows:
            judge.push(row)
        times.append(time.thread_time() - began)
    print(f"{name} cost {sorted(times)[10] / SIDE**2 * 1e9:.1f} ns per pixel, a row a block")


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("images", nargs="*", type=Path, help="default: the built-in specimen")
    add("--seeds", type=int, default=1, help="runs for each image")
    add("--frames", type=int, default=20, help="of each healthy run")
    add("--size", type=int, default=SIDE, help="the side of a healthy run's frames")
    add("--settings", nargs="+", choices=SETTINGS, default=PRESETS)
    add("--signals", nargs="+", choices=EXPECTED, default=["counts"])
    add("--patterns", nargs="+", choices=PATTERNS, default=["raster"], help="of the healthy runs")
    parts = ["cost", "healthy", "faults"]
    add("--only", nargs="+", choices=parts, default=parts)
    return parser.parse_args()


def main() -> int:
    args = arguments()
    images = list(enumerate((args.images or [None]) * args.seeds))
    logging.disable(logging.WARNING)
    warm_up()
    passed = []
    for signal, name in itertools.product(args.signals, args.settings):
        title, analogue, expected = f"{signal} {name}", signal == "waveforms", EXPECTED[signal]
        if "cost" in args.only and not analogue:
            time_judge(name)
        if "healthy" in args.only:
            for (seed, image), pattern in itertools.product(images, args.patterns):
                scene = {"specimen": image, "size": args.size, "seed": seed}
                own = f"{title} {pattern} {image.name if image else 'built-in'}:"
                options = SETTINGS[name] | PATTERNS[pattern] | scene
                passed.append(check_healthy(own, analogue, args.frames, **options))
        if "faults" in args.only:
            tapes = [
                Tapes(list(expected), analogue, seed, specimen=image, **SETTINGS[name])
                for seed, image in images
            ]
            passed += [check(title, tapes, expected) for check in (check_singles, check_pairs)]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
