"""Opening ZeroMQ sockets, with errors that say what to do."""

from __future__ import annotations

import errno
import ipaddress

import zmq

from streamer.errors import UserError

# TCP keepalive finds a peer whose cable was pulled within about 20 s. ZeroMQ's own heartbeats
# are never used: with a full queue they abort the receiver (libzmq #3937).
_KEEPALIVE = {
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 10,
    zmq.TCP_KEEPALIVE_INTVL: 3,
    zmq.TCP_KEEPALIVE_CNT: 3,
}


def attach(socket: zmq.Socket[bytes], endpoint: str, *, bind: bool) -> str:
    """Bind or connect, and return the real address, which differs if the port was 0 or *."""
    for option, value in _KEEPALIVE.items():
        socket.set(option, value)
    address = endpoint if "://" in endpoint else f"tcp://{endpoint}"
    if address.startswith("tcp://"):
        _check_port(address, bind)
        socket.ipv6 = "[" in address
    try:
        if not bind:
            socket.connect(address)
            return address
        socket.bind(address.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            cure = "stop the program that holds it, or choose another port"
        elif error.errno in (zmq.EADDRNOTAVAIL, errno.ENODEV):
            cure = "to bind, give one of this machine's IP addresses"
        else:
            cure = "an endpoint looks like tcp://127.0.0.1:5555"
        verb = "bind" if bind else "connect to"
        raise UserError(
            f"cannot {verb} {endpoint}: {zmq.strerror(error.errno or 0)}; {cure}"
        ) from None
    return socket.get_string(zmq.LAST_ENDPOINT)


def _check_port(address: str, bind: bool) -> None:
    """libzmq would quietly take 70000 as port 4464, and wait for ever on port 0."""
    port = address.rpartition(":")[2]
    if port in ("0", "*"):
        if not bind:
            raise UserError(f"cannot connect to {address}; give the port that the other side binds")
    elif not is_port(port):
        raise UserError(f"{address} has no port from 1 to 65535; write it as tcp://127.0.0.1:5555")


def is_port(text: str) -> bool:
    return text.isascii() and text.isdigit() and int(text) < 2**16


def is_local(address: str) -> bool:
    """Whether only this machine can reach an endpoint or a HOST:PORT."""
    if address.startswith(("ipc://", "inproc://")):
        return True
    host = address.rpartition("://")[2].rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
