"""Puts the service together, and watches over it while it runs."""

from __future__ import annotations

import asyncio
import logging
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from contextlib import AsyncExitStack, ExitStack
from functools import partial
from importlib.metadata import version
from typing import Any

from streamer import health
from streamer.common import clock
from streamer.common.threads import on_thread
from streamer.config import Config
from streamer.config.detector import read_detector
from streamer.config.settings import bytes_of_mib
from streamer.errors import UserError
from streamer.health.metrics import Metrics
from streamer.pipeline import Pipeline
from streamer.pipeline.stats import StreamStats
from streamer.service.backlog import Backlog
from streamer.service.heartbeat import Heartbeat
from streamer.service.receiver import Receiver
from streamer.service.sockets import open_sockets
from streamer.service.supervisor import POLL_S, Supervisor
from streamer.service.worker import Worker
from streamer.service.writers import open_writers
from streamer.sink import Sink
from streamer.transport.endpoints import is_local
from streamer.transport.security import read_token
from streamer.web import LivePage, Toggle, server

log = logging.getLogger(__name__)


class ServiceFailed(UserError):
    """The worker died or hung. The log has the traceback."""


class Service:
    """The live service. `await run()` on a selector event loop; `stop()` from any thread.

    `input`, `output` and `url` are the real addresses once `listening` is set. The kernels for
    waveforms take 60 MB, so they are loaded only when the first comes, unless there is a detector
    file or it is told to `expect_waveforms`. Told not to, it does not even compile them ahead.
    Without `rare_kernels` it is ready sooner on its first start: see `kernels.warm_up`.
    """

    def __init__(
        self,
        config: Config,
        *,
        sinks: Iterable[Sink] = (),
        toggles: Iterable[Toggle] = (),
        expect_waveforms: bool | None = None,
        rare_kernels: bool = True,
    ) -> None:
        self._expect_waveforms, self._rare_kernels = expect_waveforms, rare_kernels
        self.config = config
        self.stats = StreamStats(backlog_budget=bytes_of_mib(config.backlog))
        self.listening = threading.Event()
        self.failure: str | None = None
        self.input = self.output = self.url = ""
        self.on_ready: Callable[[], None] | None = None
        self._extra_sinks = tuple(sinks)
        self._toggles = tuple(toggles)
        self._stops = 0
        self._version = version("beamtrack")
        self._started = clock.now()
        self._monitor: health.HealthMonitor

    @property
    def ready(self) -> bool:
        return self.stats.ready and self.stats.failure is None

    def stop(self) -> None:
        """Finish what has been received, then stop. A second call abandons the backlog."""
        self._stops += 1

    def status(self) -> dict[str, Any]:
        """The health report, and what this service is."""
        return self._monitor.report() | {
            "version": self._version,
            "ready": self.ready,
            "uptime_s": clock.now() - self._started,
            "estimators": list(self.config.estimators),
            "input": self.input,
            "output": self.output,
        }

    async def run(self) -> None:
        """Serve until stopped. Raises `UserError` if it cannot start or if its worker fails."""
        config, stats = self.config, self.stats
        token = read_token(config.http_token, config.http_token_file)
        detector = read_detector(config.detector)
        async with AsyncExitStack() as stack:
            stack.enter_context(clock.fine_timers())
            sockets = stack.enter_context(ExitStack())
            intake, publisher, self.output = sockets.enter_context(open_sockets(config, stats))
            self.input = intake.endpoint
            # Until the threads have the writers and will close them, that falls to this stack.
            unstarted = stack.enter_context(ExitStack())
            recorder, saver = open_writers(config, stats, unstarted)
            monitor = health.HealthMonitor(config.health, stats, recorder=recorder, saver=saver)
            self._monitor = monitor
            heartbeat = Heartbeat(publisher, monitor.report)
            monitor.on_change = heartbeat.publish
            page = LivePage(
                estimators=config.estimators,
                stats=stats,
                health=monitor.report,
                toggles=self._toggles,
                hosts=config.http_hosts,
                check_host=config.http_check_host,
                saved=config.save,
            )
            app = server.build_app(self, Metrics(monitor).render, token)
            page.mount(app)
            address = await stack.enter_async_context(server.listen(app, config.http))
            self.url = f"http://{address}"
            self._announce(exposed=token is None and not is_local(address))

            sinks = [publisher, monitor, heartbeat, saver, page.sink, *self._extra_sinks]
            pipeline = Pipeline(
                config.estimators,
                config.options,
                filter(None, sinks),
                stats=stats,
                detector=detector,
            )
            at_once = bool(self._expect_waveforms or detector)
            backlog = Backlog(stats)
            receiver = Receiver(
                intake,
                backlog,
                stats,
                recorder=recorder,
                detector=detector,
                idle_timeout=config.idle_timeout,
                lossless=config.input_type == "pull",
            )
            worker = Worker(
                backlog, pipeline, load_waveforms=None if at_once else self._load_waveforms
            )
            supervisor = Supervisor(receiver, worker, heartbeat, stats, self._note_failure)
            supervisor.start(partial(self._warm_up, waveforms=at_once))
            unstarted.pop_all()
            self.listening.set()
            supervise = partial(supervisor.watch, lambda: self._stops, self._note_ready)
            try:
                await supervise()
            except asyncio.CancelledError:
                self.stop()
                await supervise()
                raise
            finally:
                threads = list(supervisor.threads.values())
                if not all(thread.done() for thread in threads):
                    # A stuck thread still owns its socket, and ZeroMQ can abort the process if
                    # another thread closes that.
                    left_open = sockets.pop_all()
                    on_thread("closing", lambda: _close_after(threads, left_open))
        if self.failure is not None:
            raise ServiceFailed(
                f"{self.failure}; restart the service, and report this with its log"
            )
        log.info("Stopped: %d visits received, %d missed", stats.visits, stats.missed)

    def _note_ready(self) -> None:
        log.info("Ready: %s", ", ".join(self.config.estimators))
        if self.on_ready is not None:
            self.on_ready()

    def _note_failure(self, failure: str) -> None:
        self.failure = failure

    def _warm_up(self, *, waveforms: bool) -> None:
        from streamer.service import kernels  # numba takes a second, and HTTP need not wait

        kernels.warm_up(self.config.estimators, waveforms=waveforms, rare=self._rare_kernels)
        if not waveforms and self._expect_waveforms is None:
            kernels.compile_ahead(self.config.estimators)

    def _load_waveforms(self) -> Future[None]:
        from streamer.service import kernels

        return on_thread("warm-up", partial(kernels.warm_up_waveforms, self.config.estimators))

    def _announce(self, *, exposed: bool) -> None:
        how = "binds" if self.config.input_bind else "connects"
        log.info("Input: %s (%s, %s)", self.input, self.config.input_type.upper(), how)
        log.info("Output: %s", self.output)
        log.info("Live page: %s/", self.url)
        if exposed:
            log.warning(
                "%s is open to the network without authentication; use --http-token-file", self.url
            )


def _close_after(threads: list[Future[None]], resources: ExitStack) -> None:
    wait(threads)
    resources.close()


class BackgroundService(Service):
    """A service on a thread of its own, for as long as a `with` block lasts.

    Entering waits for the addresses; leaving stops it and raises any failure.
    """

    def __enter__(self) -> BackgroundService:
        self._running = on_thread("service", lambda: run_on_new_loop(self))
        try:
            while not self.listening.wait(POLL_S):
                if self._running.done():
                    self._running.result()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if not self._stops:
            self.stop()
        while self.running:
            self._pause()
        self._running.result()

    @property
    def running(self) -> bool:
        return not self._running.done()

    def wait_ready(self, timeout: float | None = None) -> bool:
        """Wait for the kernels. False on time-out; raises if the service failed instead."""
        started = clock.now()
        while self.running and not self.ready:
            if timeout is not None and clock.now() - started >= timeout:
                return False
            self._pause()
        if not self.running:
            self._running.result()
        return self.ready

    def _pause(self) -> None:
        wait([self._running], POLL_S)  # in slices, so that Ctrl-C also works on Windows


def run_on_new_loop(service: Service) -> None:
    """ZeroMQ needs a selector loop, which is not the default on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(service.run())
