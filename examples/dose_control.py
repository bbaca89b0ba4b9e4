"""Closed-loop dose control: a simulated instrument sets its dwell from the service's `beam` topic.

    python examples/dose_control.py [--image FILE...] [--seed S...]

It starts `beamtrack serve` on free ports, scans each specimen with a fixed and with a controlled
dwell, and prints the dose errors. `controlled_scan` is the part to carry over to an instrument.
See docs/guides/dose.md.
"""

from __future__ import annotations

import argparse
import itertools
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from instrument_sim import PRESETS, Block, Simulator
from streamer.client import ScanSettings, Sender, Subscriber

# With no beam the factor grows without limit, so a controller must bound what it obeys.
SHORTEST, LONGEST = 0.25, 4.0
PATIENCE_S = 120  # the service's first start compiles its kernels


def controlled_scan(
    instrument: Simulator, sender: Sender, readings: Subscriber, *, every: int, delay: int
) -> Iterator[Block]:
    """Scan a frame, setting the dwell after `every` visits from a reading `delay` blocks old."""
    settings = ScanSettings(
        scan="dose-control",
        width=instrument.width,
        height=instrument.height,
        n=instrument.settings.n,
        dose=instrument.settings.dose,  # the target of `dwell_factor`
        dwell_s=instrument.dwell_s,  # the nominal dwell, whatever the controller does
    )
    factors, lit = deque([1.0] * delay), False
    for block in instrument.blocks(frames=1, visits=every):
        # Without `dwell_scale` the service would take a longer dwell for a stronger beam.
        sender.send(
            settings,
            block.counts,
            frame=block.frame,
            index=block.index,
            time_s=block.time_s,
            dwell_scale=block.dwell_scale,
        )
        yield block
        lit = lit or bool(block.counts.any())  # no reading comes before the first electron
        if lit:
            last_visit = block.index + len(block.counts) - 1
            beam = next(m.header for m in readings if m.header.get("index") == last_visit)
            # The factor applies to the nominal dwell, not to the one in use.
            factors.append(min(max(beam["dwell_factor"], SHORTEST), LONGEST))
            instrument.dwell_scale = factors.popleft()
    sender.end(settings.scan)
    next(message for message in readings if message.topic == "end")


def dose_errors(blocks: Iterable[Block], dose: float) -> tuple[float, float]:
    """RMS relative error per pixel: the beam's share, and the whole with shot noise."""
    delivered = np.hstack([(block.lam, block.particles) for block in blocks])
    beam, whole = np.sqrt(np.mean((delivered / dose - 1) ** 2, axis=1))
    return float(beam), float(whole)


@contextmanager
def service() -> Iterator[tuple[Sender, Subscriber]]:
    """A service of our own, with its default estimator `auto`, and both ends connected to it."""
    with socket.create_server(("127.0.0.1", 0)) as probe, ExitStack() as stack:
        output = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        sender = stack.enter_context(Sender("tcp://127.0.0.1:*", timeout=PATIENCE_S))
        probe.close()
        command = [sys.executable, "-m", "streamer", "serve", "--log-level", "error"]
        command += ["--input", sender.endpoint, "--output", output, "--http", "127.0.0.1:0"]
        process = stack.enter_context(subprocess.Popen(command))
        stack.callback(process.terminate)
        readings = stack.enter_context(Subscriber(output, "beam", timeout=PATIENCE_S))
        if not readings.wait(PATIENCE_S):
            sys.exit("the service did not start; its own message above says why")
        yield sender, readings


def main() -> None:
    parser = argparse.ArgumentParser(description="Closed-loop dose control on the simulator.")
    add = parser.add_argument
    add("--beam", choices=PRESETS, default="him", help="the instrument (default: him)")
    add("--image", type=Path, nargs="+", default=[None], help="specimens (default: the built-in)")
    add("--seed", type=int, nargs="+", default=[0], help="one scan for each (default: 0)")
    add("--size", type=int, default=512, help="the frame's side in pixels (default: 512)")
    add("--every", type=int, default=32, help="pixels between corrections (default: 32)")
    add("--delay", type=int, default=0, help="corrections by which a reading is late (default: 0)")
    args = parser.parse_args()
    if args.every < 1 or args.delay < 0:
        parser.error("--every must be at least 1, and --delay at least 0")

    def instrument(image: Path | None, seed: int) -> Simulator:
        try:
            return Simulator(args.beam, specimen=image, size=args.size, seed=seed)
        except ValueError as error:
            parser.error(str(error))

    scans = list(itertools.product(args.image, args.seed))
    fixed = [dose_errors(instrument(*scan).blocks(), PRESETS[args.beam].dose) for scan in scans]
    print("RMS dose error per pixel, with a fixed dwell -> with a controlled one")
    beam_title, whole_title = "beam's share", "with shot noise"
    print(f"{'specimen':<24}{'seed':>5}{beam_title:>18}{'cut by':>9}{whole_title:>18}", flush=True)
    with service() as ends:
        for (image, seed), before in zip(scans, fixed, strict=True):
            blocks = controlled_scan(
                instrument(image, seed), *ends, every=args.every, delay=args.delay
            )
            after = dose_errors(blocks, PRESETS[args.beam].dose)
            beam, whole = (f"{a:.1%} -> {b:.1%}" for a, b in zip(before, after, strict=True))
            name, cut = image.stem if image else "built-in", before[0] / after[0]
            print(f"{name:<24}{seed:>5}{beam:>18}{cut:>9.2f}{whole:>18}", flush=True)


if __name__ == "__main__":
    main()
