"""The demo's progress bar, and its lines about health."""

from __future__ import annotations

import math
import sys

from tqdm import tqdm

from instrument_sim import Simulator
from streamer.common import clock
from streamer.service import Service

_BAR_S, _LINE_S = 0.1, 2.0


class Progress:
    """How far the service has got. Each new health state gets a line of its own."""

    def __init__(self, service: Service, simulator: Simulator) -> None:
        self._service = service
        self._visits, self._height = simulator.frame_visits, simulator.height
        self._state, self._shown = "idle", -math.inf
        layout = "{desc} |{bar}| row {n}/{total}{postfix}"
        self._bar = tqdm(
            total=self._height, desc="Frame 0", bar_format=layout, disable=None, leave=False
        )

    def update(self) -> None:
        stats, now = self._service.stats, clock.now()
        if not stats.visits or now - self._shown < (_LINE_S if self._bar.disable else _BAR_S):
            return
        self._shown = now
        frame, index = divmod(stats.visits + stats.missed + stats.not_estimated - 1, self._visits)
        row = (index + 1) * self._height // self._visits
        status = self._service.status()
        if status["state"] not in (self._state, "idle"):
            self._state = status["state"]
            self.say(f"Health: {self._state}. {status['reason']}")
        if self._bar.disable:
            print(f"Frame {frame}, row {row}/{self._height}", file=sys.stderr, flush=True)
        else:
            self._bar.n, self._bar.desc = row, f"Frame {frame}"
            self._bar.set_postfix_str(self._state)

    def say(self, text: str) -> None:
        """Print above the bar."""
        with tqdm.external_write_mode():
            print(text, flush=True)

    def close(self) -> None:
        self._bar.close()
