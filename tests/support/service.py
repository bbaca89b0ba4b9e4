"""A real service on free loopback ports, in this process or in one of its own."""

import atexit
import re
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path

import numpy as np
import zmq

from streamer.client import Sender, Subscriber
from streamer.config import Config
from streamer.service import BackgroundService
from streamer.sink import Sink

ANY_PORT = "tcp://127.0.0.1:*"
PATIENCE_S = 120  # enough to compile kernels on a loaded machine; only failing tests wait this long
ROOT = Path(__file__).parents[2]

_PORTS = iter(range(20_000, 32_768))
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_until(condition, timeout=PATIENCE_S):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return value


def free_endpoint():
    """For a peer that must start later, or restart. Otherwise bind `ANY_PORT`.

    The port lies below those that any system hands out by itself. Holding its UDP twin until this
    process ends keeps other test processes from choosing it too.
    """
    for port in _PORTS:
        with suppress(OSError), ExitStack() as stack:
            twin = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            twin.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
            atexit.register(stack.pop_all().close)
            return f"tcp://127.0.0.1:{port}"
    raise AssertionError("no port is free")


def fetch(url, **headers):
    """The status and text of a GET."""
    try:
        response = _direct.open(urllib.request.Request(url, headers=headers), timeout=PATIENCE_S)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.read().decode(errors="replace")


def until_end(subscriber):
    """Every message up to and including the next `end`."""
    outputs = [subscriber.receive()]
    while outputs[-1].topic != "end":
        outputs.append(subscriber.receive())
    return outputs


def stacked(outputs, topic="rows.ar-map", name="eta"):
    """Every row of a topic, in the order of delivery."""
    return np.concatenate([output.arrays[name] for output in outputs if output.topic == topic])


@contextmanager
def raw_socket(kind, **options):
    """A plain ZeroMQ socket that waits no longer than a test's patience."""
    with zmq.Context() as context, context.socket(kind) as plain:
        plain.linger, plain.rcvtimeo, plain.sndtimeo = 0, 1000 * PATIENCE_S, 1000 * PATIENCE_S
        for option, value in options.items():
            setattr(plain, option, value)
        yield plain


class Brake(Sink):
    """Makes a service slow: each batch takes `delay` seconds, and none passes unless `open`."""

    def __init__(self, delay=0.0):
        self.delay, self.open = delay, threading.Event()
        self.open.set()

    def block_processed(self, scan, batch):
        time.sleep(self.delay)
        self.open.wait(PATIENCE_S)


class Running:
    """A service's addresses, with a sender and a subscriber that connect on first use."""

    def __init__(self, stack, input, output, url):
        self._stack, self.input, self.output, self.url = stack, input, output, url

    @cached_property
    def sender(self):
        sender = Sender(self.input, bind=False, timeout=PATIENCE_S)
        self._stack.callback(sender.__exit__, Exception)  # without waiting for a service that left
        return sender

    @cached_property
    def subscriber(self):
        return self.subscribe("")

    def subscribe(self, topics, **options):
        subscriber = Subscriber(self.output, topics, timeout=PATIENCE_S, **options)
        assert self._stack.enter_context(subscriber).wait(PATIENCE_S)
        return subscriber

    def get(self, path, **headers):
        status, text = fetch(self.url + path, **headers)
        assert status == 200, text
        return text

    def metric(self, name):
        return float(re.search(rf"^{re.escape(name)} (\S+)$", self.get("/metrics"), re.M)[1])

    def run(self, messages):
        """Send messages that end a scan, and return everything published up to its `end`."""
        subscriber = self.subscriber
        for frames in messages:
            self.sender.forward(frames)
        return until_end(subscriber)


@contextmanager
def live(*, sinks=(), toggles=(), **settings):
    """A ready service in this process. `settings` are fields of `Config`; its input binds."""
    defaults = {"input": ANY_PORT, "input_bind": True, "output": ANY_PORT, "http": "127.0.0.1:0"}
    config = Config(**defaults | {"estimators": ("ar-map",)} | settings)
    with BackgroundService(config, sinks=sinks, toggles=toggles) as service, ExitStack() as stack:
        assert service.wait_ready(PATIENCE_S)
        running = Running(stack, service.input, service.output, service.url)
        running.service, running.stats = service, service.stats
        yield running


@contextmanager
def serve(log, *flags, env=None, launcher=("-m", "streamer")):
    """A ready `beamtrack serve` that logs to the file `log`. Its input binds unless given."""
    flags = [str(flag) for flag in flags]
    ports = ["--output", ANY_PORT, "--http", "127.0.0.1:0"]
    ports += [] if "--input" in flags else ["--input", ANY_PORT, "--input-bind"]
    command = [sys.executable, *launcher, "serve", *ports, *flags]
    with log.open("w") as file, ExitStack() as stack:
        process = subprocess.Popen(command, stdout=file, stderr=file, env=env, cwd=ROOT)
        stack.callback(process.wait)
        stack.callback(process.kill)
        wait_until(lambda: "Ready" in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        found = re.findall(r"(?:Input|Output|Live page): (\S+?)/?\s", log.read_text())
        running = Running(stack, *found)
        running.process = process
        yield running
