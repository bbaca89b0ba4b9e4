"""One run of the demo. Simulator and service have a thread each; the main one keeps score."""

from __future__ import annotations

import argparse
import gc
import socket
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from itertools import chain
from pathlib import Path

import estimators
from estimators.registry import check_takes_waveforms
from instrument_sim import Simulator
from streamer import defaults
from streamer.cli.demo.calibration import calibrate
from streamer.cli.demo.faults import fault_toggles
from streamer.cli.demo.picture import save_picture
from streamer.cli.demo.progress import Progress
from streamer.cli.demo.score import ScoredFrame, Scorer
from streamer.cli.flags import simulator as simulator_flags
from streamer.cli.simulate.scan import SimulatedScan
from streamer.cli.stopping import POLL_S, stop_on_signals
from streamer.client import Sender, Subscriber
from streamer.common import clock, disk
from streamer.config import Config
from streamer.config.detector import AUTO
from streamer.errors import UserError
from streamer.pipeline.scan import geometry_of, options_for
from streamer.service import BackgroundService
from streamer.service.interpreter import tune_interpreter

_LAST_ROWS_S = 2.0  # for rows to cross the loopback after the service has gone


def run_demo(args: argparse.Namespace, names: tuple[str, ...]) -> int:
    simulator = simulator_flags.simulator(args)
    scan = SimulatedScan(simulator, name=None, hints=not args.no_hints)
    scorer, picture = Scorer(simulator, names[0]), _picture_path(args.out)
    endless = args.frames is None
    detector = _detector_file(simulator, names, args.out)
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        sender = stack.enter_context(Sender("tcp://127.0.0.1:*", timeout=POLL_S))
        config = Config(
            input=sender.endpoint,
            output=args.output or _unless_taken(defaults.OUTPUT),
            http=args.http or _unless_taken(defaults.HTTP),
            estimators=names,
            detector=detector,
        )
        toggles, analogue = fault_toggles(simulator), simulator.detector is not None
        rare = bool(args.fault) or not _is_usual(simulator)
        service = BackgroundService(
            config, toggles=toggles, expect_waveforms=analogue, rare_kernels=rare
        )
        stack.enter_context(service)
        print(f"Live page: {service.url}/\nResults:   {service.output}", flush=True)
        output = service.output.replace("//0.0.0.0:", "//127.0.0.1:")  # Windows cannot reach that
        subscriber = stack.enter_context(Subscriber(output, scorer.topics, timeout=POLL_S))
        scanned = scan.blocks(args.frames)
        # The first block compiles the simulator's kernels, while the service's are on their way.
        scanned = chain([next(scanned)], scanned)
        if _wait_until_ready(service, subscriber, stop):
            _check_estimator(names[0], scan)
            tune_interpreter()
            gc.enable()
            how_long = "; Ctrl-C stops" if endless else ""
            size = f"{simulator.width} x {simulator.height}"
            print(f"Scanning {size} pixels with the {args.beam} beam{how_long}", flush=True)
            thread = stack.enter_context(ThreadPoolExecutor(1, "beamtrack-simulator"))
            stack.callback(stop.set)
            blocks = scorer.watch(scanned)
            sending = thread.submit(scan.send, sender, blocks, args.rate, stop)
            with closing(Progress(service, simulator)) as progress:
                reporter = _Reporter(service, subscriber, scorer, progress, picture, endless)
                reporter.follow(sending, stop)
        return 130 if stop.is_set() and not endless else 0


class _Reporter:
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
    while not (service.wait_ready(POLL_S) and subscriber.wait(POLL_S)):
        if stop.is_set():
            return False
    return True


def _is_usual(simulator: Simulator) -> bool:
    """Whether the usual kernels are enough for the first seconds of the scan."""
    given = simulator.settings
    is_plain = given.current == "drift" and not given.excess and given.line_repeats == 1
    return is_plain and simulator.dtype == "u1"


def _detector_file(simulator: Simulator, names: tuple[str, ...], folder: Path) -> Path | str:
    """Calibrate an analogue detector, and keep the result where the service reads it."""
    if simulator.detector is None:
        return AUTO
    try:
        for name in names:
            check_takes_waveforms(name)
    except ValueError as error:
        raise UserError(str(error)) from None
    # Not detector.toml, which might be a real detector's.
    path, found = folder / "demo-detector.toml", calibrate(simulator, simulator.detector)
    try:
        path.write_text(found.to_toml(), encoding="utf-8")
    except OSError as error:
        raise _unwritable(path, error) from None
    print(f"Detector:  {path}", flush=True)
    return path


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
        disk.check_writable(folder)
    except OSError as error:
        raise _unwritable(folder, error) from None
    return folder / "demo.png"


def _unwritable(path: Path, error: OSError) -> UserError:
    return UserError(
        f"cannot write to {path}: {error.strerror or error}; give --out a folder that this user "
        "may write to"
    )
