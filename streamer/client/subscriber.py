"""A subscriber that yields the service's messages, rows or whole frames."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import zmq
from numpy.typing import NDArray

from estimators.results import Assembly
from streamer import defaults
from streamer.common import clock
from streamer.transport.endpoints import attach
from streamer.transport.handshakes import Handshakes
from streamer.transport.security import ClientKeys
from streamer.wire.output import Output

_SLICE_MS = 100  # waits are cut into slices so that Ctrl-C also works on Windows
_QUEUED_MESSAGES = 8192  # 256 MiB of the service's largest usual messages


@dataclass(frozen=True)
class Frame:
    """One frame of one topic. Its arrays are (height, width), and NaN where nothing came."""

    topic: str
    scan: str
    frame: int
    arrays: dict[str, NDArray[np.float32]]


class Subscriber:
    """Reads the topics that begin with any of `topics`, and always `end`.

    The service does not wait for subscribers; `lost` counts the messages that this one missed
    after joining. Waiting longer than `timeout` seconds for a message raises `TimeoutError`.
    """

    def __init__(
        self,
        endpoint: str = defaults.OUTPUT,
        topics: str | Sequence[str] = "",
        *,
        keys: ClientKeys | None = None,
        timeout: float | None = None,
    ) -> None:
        self.lost = 0
        self._timeout = timeout
        self._topics = (*([topics] if isinstance(topics, str) else topics), "end")
        self._seq: dict[str, int] = {}
        self._early: Output | None = None
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.SUB)
        try:
            socket.rcvhwm = _QUEUED_MESSAGES
            if keys is not None:
                keys.apply(socket)
            self._handshakes = Handshakes(socket, has_keys=keys is not None)
            self.endpoint = attach(socket, endpoint, bind=False)
            # `health` comes last and never stops, so hearing it shows that the rest are in force.
            for topic in (*self._topics, "health"):
                socket.subscribe("total." if _means_total(topic) else topic)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Output]:
        while True:
            yield self.receive()

    def close(self) -> None:
        """Disconnect, and drop any messages that have not been read."""
        self._context.destroy(linger=0)

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the service is heard, after which no message is published unseen."""
        if not self._seq:
            self._early = self._next(math.inf if timeout is None else clock.now() + timeout)
        return bool(self._seq)

    def receive(self) -> Output:
        """The next message on a chosen topic."""
        deadline = math.inf if self._timeout is None else clock.now() + self._timeout
        output, self._early = self._early, None
        while output is None or not self._is_chosen(output.topic):
            if (output := self._next(deadline)) is None:
                cure = self._handshakes.refusal() or (
                    "check that `beamtrack serve` is running with this --output and is getting "
                    "counts"
                )
                raise TimeoutError(
                    f"no message from {self.endpoint} for {self._timeout:g} s; {cure}"
                )
        return output

    def rows(self) -> Iterator[Output]:
        """The messages that carry rows, until a scan ends."""
        while (output := self.receive()).topic != "end":
            if output.arrays:
                yield output

    def frames(self) -> Iterator[Frame]:
        """Each frame of each topic as soon as it is over, until a scan ends."""
        filling: dict[str, tuple[str, int, Assembly]] = {}  # by topic: scan, frame and images

        def finished(topic: str) -> Frame:
            scan, frame, images = filling.pop(topic)
            return Frame(topic, scan, frame, dict(images))

        for output in self.rows():
            topic, header = output.topic, output.header
            place = header["scan"], header["frame"]
            if topic in filling and filling[topic][:2] != place:
                yield finished(topic)
            if topic not in filling:
                filling[topic] = *place, Assembly((header["height"], header["width"]))
            filling[topic][2].add(header["row"], output.arrays)
            if header["row"] + header["rows"] == header["height"]:
                yield finished(topic)
        yield from map(finished, list(filling))

    def _is_chosen(self, topic: str) -> bool:
        return any(
            topic.startswith("total." if _means_total(prefix) else prefix)
            for prefix in self._topics
        )

    def _next(self, deadline: float) -> Output | None:
        while not self._socket.poll(0):
            self._handshakes.refusal()
            left_ms = (deadline - clock.now()) * 1000
            if left_ms <= 0:
                return None
            self._socket.poll(math.ceil(min(left_ms, _SLICE_MS)))
        output = Output.decode(self._socket.recv_multipart())
        seq = output.header["seq"]
        # A restarted service counts from 0 again, which is no loss.
        self.lost += max(0, seq - self._seq.get(output.topic, seq) - 1)
        self._seq[output.topic] = seq
        return output


def _means_total(prefix: str) -> bool:
    """Programs that ask for "total" expect a dose, which `total_denoised` does not have."""
    return bool(prefix) and "total".startswith(prefix)
