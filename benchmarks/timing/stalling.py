"""`beamtrack serve`, whose estimating thread stalls twice: asleep, then busy in Python.

python benchmarks/timing/stalling.py FIRST_S SECOND_S LENGTH_S serve [its flags]
"""

from __future__ import annotations

import sys
import time
from functools import partial

import streamer.service
from streamer.cli import main
from streamer.sink import Sink


class Stall(Sink):
    def __init__(self, first_s: float, second_s: float, length_s: float) -> None:
        self._stalls = [(first_s, time.sleep), (second_s, spin)]
        self._length_s = length_s
        self._started = 0.0

    def scan_started(self, scan: object) -> None:
        self._started = time.perf_counter()

    def block_processed(self, scan: object, batch: object) -> None:
        if self._stalls and time.perf_counter() - self._started >= self._stalls[0][0]:
            self._stalls.pop(0)[1](self._length_s)


def spin(seconds: float) -> None:
    until = time.perf_counter() + seconds
    while time.perf_counter() < until:
        pass


if __name__ == "__main__":
    stall = Stall(*map(float, sys.argv[1:4]))
    streamer.service.Service = partial(streamer.service.Service, sinks=[stall])
    sys.exit(main(sys.argv[4:]))
