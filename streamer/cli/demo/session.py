"""One run of the demo. Simulator and service have a thread each; the main one keeps score."""

from __future__ import annotations

import argparse
import math
import socket
import sys
import tempfile
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

from tqdm import tqdm

import estimators
from instrument_sim import Simulator
from streamer import defaults
from streamer.cli.demo.picture import save_picture
from streamer.cli.demo.score import ScoredFrame, Scorer
from streamer.cli.flags import simulator as simulator_flags
from streamer.cli.simulate.scan import SimulatedScan
from streamer.cli.stopping import PATIENCE_S, stop_on_signals
from streamer.client import Sender, Subscriber
from streamer.common import clock
from streamer.config import Config
from streamer.errors import UserError
from streamer.pipeline.scan import geometry_of, options_for
from streamer.service import BackgroundService, Service
from streamer.service.interpreter import tune_interpreter
from streamer.web import Toggle

_QUICK_START_S = 3.0  # cached kernels load within this
_LAST_ROWS_S = 2.0  # for rows to cross the loopback after the service has gone

_WORDING = {
    "tip-decay": ("Tip decay", "The current falls steadily, as from a wearing tip."),
    "drop-out": ("Drop-out", "The beam is gone."),
    "current-step": ("Current step", "The current jumps up, as with a larger aperture."),
    "flicker": ("Flicker", "The current flips quickly between two levels."),
    "dark-counts": ("Dark counts", "The detector adds counts that no particle caused."),
    "saturation": ("Saturation", "The detector clips large bursts of electrons."),
    "lost-blocks": ("Lost blocks", "Some blocks never reach the service."),
    "hole": ("Hole", "The middle of the specimen yields nothing."),
    "glitch": ("Glitch", "Now and then a few samples read full scale."),
    "gain-step": ("Gain step", "The detector's gain rises by half, as with a higher voltage."),
    "baseline-step": ("Baseline step", "The level between pulses moves by two electrons."),
    "noise": ("Noise", "The amplifier is four times as noisy."),
    "wide-pulses": ("Wide pulses", "Pulses last longer, as with a slower amplifier."),
    "pick-up": ("Pick-up", "Bursts of ringing, as from a switching supply."),
}

_BAR_S, _LINE_S = 0.1, 2.0


def run_demo(args: argparse.Namespace, names: tuple[str, ...]) -> int:
    simulator = simulator_flags.simulator(args)
    scan = SimulatedScan(simulator, name=None, hints=not args.no_hints)
    scorer, picture = Scorer(simulator, names[0]), _picture_path(args.out)
    endless = args.frames is None
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        sender = stack.enter_context(Sender("tcp://127.0.0.1:*", timeout=PATIENCE_S))
        config = Config(
            input=sender.endpoint,
            output=args.output or _unless_taken(defaults.OUTPUT),
            http=args.http or _unless_taken(defaults.HTTP),
            estimators=names,
        )
        service = stack.enter_context(BackgroundService(config, toggles=fault_toggles(simulator)))
        print(f"Live page: {service.url}/\nResults:   {service.output}", flush=True)
        output = service.output.replace("//0.0.0.0:", "//127.0.0.1:")  # Windows cannot reach that
        subscriber = stack.enter_context(Subscriber(output, scorer.topics, timeout=PATIENCE_S))
        if _wait_until_ready(service, subscriber, stop):
            _check_estimator(names[0], scan)
            tune_interpreter()
            how_long = "; Ctrl-C stops" if endless else ""
            size = f"{simulator.width} x {simulator.height}"
            print(f"Scanning {size} pixels with the {args.beam} beam{how_long}", flush=True)
            thread = stack.enter_context(ThreadPoolExecutor(1, "beamtrack-simulator"))
            stack.callback(stop.set)
            blocks = scorer.watch(scan.blocks(args.frames))
            sending = thread.submit(scan.send, sender, blocks, args.rate, stop)
            with closing(Progress(service, simulator)) as progress:
                audience = _Audience(service, subscriber, scorer, progress, picture, endless)
                audience.follow(sending, stop)
        return 130 if stop.is_set() and not endless else 0


class _Audience:
    """Reads the service's results, and reports on the first frame and the last."""

    def __init__(
        self,
        service: BackgroundService,
        subscriber: Subscriber,
        scorer: Scorer,
        progress: Progress,
        picture: Path,
        endless: bool,
    ) -> None:
        self._service, self._subscriber, self._scorer = service, subscriber, scorer
        self._progress, self._picture, self._endless = progress, picture, endless
        self._reported: int | None = None
        self._sent = self._ended = False

    def follow(self, sending: Future[None], stop: threading.Event) -> None:
        service, scorer = self._service, self._scorer
        while service.running and not sending.done():
            self._listen()
        self._sent = True
        if sending.done():
            sending.result()
        while service.running and service.stats.visits < scorer.visits_sent and not stop.is_set():
            self._listen()
        service.stop()
        while service.running:
            self._listen()
        if service.failure is not None:
            return
        deadline = clock.now() + _LAST_ROWS_S
        while self._listen() or (scorer.visits_sent and not self._ended and clock.now() < deadline):
            if self._ended:
                break
        self._progress.close()
        if (last := scorer.last()) is None:
            self._progress.say("No whole row reached the service, so there is nothing to score")
        elif last.number != self._reported:
            self._report(last)

    def _listen(self) -> bool:
        """Take a message, if one comes soon."""
        if self._endless or self._reported is None or not self._sent:
            self._progress.update()
        with suppress(TimeoutError):
            output = self._subscriber.receive()
            self._ended = output.topic == "end"
            if not self._ended:
                self._scorer.take(output)
            if self._reported is None and (first := self._scorer.finished):
                self._report(first)
                if self._endless and not self._sent:
                    self._progress.say(f"Still scanning: see {self._service.url}/ (Ctrl-C stops)")
            return True
        return False

    def _report(self, frame: ScoredFrame) -> None:
        self._reported = frame.number
        self._progress.say(f"\n{frame.table()}")
        try:
            save_picture(self._picture, frame)
        except OSError as error:
            raise _unwritable(self._picture, error) from None
        self._progress.say(f"Picture: {self._picture}\n")


def _wait_until_ready(
    service: BackgroundService, subscriber: Subscriber, stop: threading.Event
) -> bool:
    """False if the user gave up first."""
    hint_at: float | None = clock.now() + _QUICK_START_S
    while not (service.wait_ready(PATIENCE_S) and subscriber.wait(PATIENCE_S)):
        if stop.is_set():
            return False
        if hint_at is not None and clock.now() > hint_at:
            print("Preparing the kernels; the first run has to compile them", flush=True)
            hint_at = None
    return True


def _check_estimator(name: str, scan: SimulatedScan) -> None:
    """The service would carry on without it, and the demo would wait for its rows for ever."""
    try:
        options = options_for(scan.settings, estimators.Options())
        estimators.live_estimator(name, geometry_of(scan.settings), options)
    except ValueError as error:
        hint = f"{name} must be told the dose: leave out --no-hints, or use auto"
        raise UserError(str(error) if scan.settings.dose else hint) from None


def _unless_taken(address: str) -> str:
    """A default loopback address, or the same with any free port."""
    host, _, port = address.rpartition(":")
    try:
        socket.create_server((host.removeprefix("tcp://"), int(port))).close()
    except OSError:
        print(f"Port {port} is taken, so a free one is used instead", flush=True)
        return f"{host}:0"
    return address


def _picture_path(folder: Path) -> Path:
    """Find out now, not after a frame, whether the picture can be saved."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(folder, error) from None
    return folder / "demo.png"


def _unwritable(path: Path, error: OSError) -> UserError:
    return UserError(
        f"cannot write to {path}: {error.strerror or error}; give --out a folder that this user "
        "may write to"
    )


def fault_toggles(simulator: Simulator) -> list[Toggle]:
    stage = simulator.faults
    return [
        Toggle(name, label, partial(stage.switch, name), hint, on=name in stage.active)
        for name, (label, hint) in _WORDING.items()
        if name in stage.kinds
    ]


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
        frame, index = divmod(stats.visits + stats.missed - 1, self._visits)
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
