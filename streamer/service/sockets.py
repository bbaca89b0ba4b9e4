"""The service's two ZeroMQ sockets, and the allow-list in front of them."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import zmq
from zmq.auth.asyncio import AsyncioAuthenticator

from streamer.common.logs import LimitedLog
from streamer.config import Config
from streamer.config.settings import bytes_of_mib
from streamer.pipeline.stats import StreamStats
from streamer.service.intake import Intake
from streamer.service.publisher import MESSAGE_BYTES, Publisher
from streamer.transport.endpoints import attach, is_local
from streamer.transport.security import read_allowed, read_pair

log = logging.getLogger(__name__)

_PARTING_MS = 2000  # for subscribers to take the last rows, without a stalled one holding us
_LARGEST_SUBSCRIPTION = 4096  # all that a subscriber ever sends, with room for a CURVE handshake


class Sockets(NamedTuple):
    intake: Intake
    publisher: Publisher
    output: str


class _AllowList:
    """Answers pyzmq's authenticator. Without one, CURVE would accept any key."""

    def __init__(self, keys: frozenset[bytes]) -> None:
        self._keys = keys
        self._log = LimitedLog(log)

    def callback(self, _domain: str, key: bytes) -> bool:
        if key not in self._keys:
            self._log.warning("key", "Refused the key %s: not in --curve-allow", key.decode())
        return key in self._keys


@contextmanager
def open_sockets(config: Config, stats: StreamStats) -> Iterator[Sockets]:
    """Open input and output. Call on the event loop, which then answers for the allow-list."""
    with ExitStack() as stack:
        context = zmq.Context()
        stack.callback(context.destroy, linger=None)
        context.linger = 0
        if config.curve_key is not None:
            pair = read_pair(config.curve_key)
            quiet = logging.Logger("beamtrack-zap", logging.ERROR)
            authenticator = AsyncioAuthenticator(context, log=quiet)
            authenticator.configure_curve_callback(
                "*", _AllowList(read_allowed(config.curve_allow))
            )
            # Started before the sockets open and stopped after they close, so never absent.
            authenticator.start()
            stack.callback(authenticator.stop)

        sockets: dict[str, zmq.Socket[bytes]] = {
            "input": stack.enter_context(context.socket(zmq.SocketType[config.input_type.upper()])),
            "output": stack.enter_context(context.socket(zmq.XPUB)),
        }
        secured = [
            name for name in sockets if config.curve_key and config.curve_on in (name, "both")
        ]
        for name in secured:
            # The service is CURVE's server whichever side binds, so that it does the vetting.
            sockets[name].curve_publickey, sockets[name].curve_secretkey = pair
            sockets[name].curve_server = True

        output = sockets["output"]
        output.sndhwm = max(16, bytes_of_mib(config.output_queue) // MESSAGE_BYTES)
        output.maxmsgsize = _LARGEST_SUBSCRIPTION
        output.linger = _PARTING_MS
        address = attach(output, config.output, bind=True)
        intake = Intake(sockets["input"], config.input, stats, bind=config.input_bind)
        stack.callback(intake.close)

        bound = {"output": address} | ({"input": intake.endpoint} if config.input_bind else {})
        for name, endpoint in bound.items():
            if name not in secured and not is_local(endpoint):
                log.warning(
                    "The %s %s is open to the network without encryption or authentication; "
                    "use --curve-key and --curve-allow",
                    name,
                    endpoint,
                )
        if intake.endpoint.startswith("ipc://"):
            log.warning(
                "Over ipc://, ZeroMQ discards the last blocks of a sender that leaves while the "
                "service is behind; use tcp://127.0.0.1 for the input"
            )
        yield Sockets(intake, Publisher(output), address)
