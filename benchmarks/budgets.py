"""What the most expensive small messages cost: `python -m benchmarks.budgets`.

Each goes through every live estimator, the publisher, health and the page.
"""

from __future__ import annotations

import argparse
import logging
import time
import tracemalloc

import numpy as np

from streamer import wire
from tests.support.hostile import survive
from tests.support.streams import raw_block

HUGE = {"width": 16_384, "height": 16_384}
DEEP = {"width": 512, "height": 512, "n": 256, "dtype": "u2"}
NOISE = np.random.default_rng(0).bytes(2**20)

# Each case's messages, and the number by which their time is divided.
CASES: dict[str, tuple[list[wire.Frames], int]] = {
    "One pixel of a 16,384² frame": ([raw_block(**HUGE)], 1),
    "A jump of 10⁹ frames": ([raw_block(), *(raw_block(frame=10**9 + k) for k in (0, 1))], 1),
    "A new scan name in every message, each": ([raw_block(scan=str(k)) for k in range(50)], 50),
    "1 MiB of 65,535s": ([raw_block(b"\xff" * 2**20, **DEEP)], 1),
    "1 MiB of random two-byte counts": ([raw_block(NOISE, **DEEP)], 1),
}


def seconds(messages: list[wire.Frames]) -> float:
    started = time.process_time()
    survive(messages)
    return time.process_time() - started


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    logging.disable()
    print("| Message | Time | Memory |\n|---|---|---|")
    for name, (messages, shares) in CASES.items():
        best = min(seconds(messages) for _ in range(4)) / shares
        tracemalloc.start()
        survive(messages)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {name} | {best * 1000:.0f} ms | {peak / 2**20:.0f} MiB |")


if __name__ == "__main__":
    main()
