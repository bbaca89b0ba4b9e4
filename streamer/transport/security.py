"""Secrets: CURVE keys for the sockets, and the token for HTTP."""

from __future__ import annotations

import os
import re
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from streamer.common.text import read_text
from streamer.errors import UserError

_KEY_LINE = re.compile(r'^\s*(public|secret)-key\s*=\s*"([!-~]{40})"\s*$', re.MULTILINE)


class KeyPair(NamedTuple):
    public: bytes
    secret: bytes


class ClientKeys(NamedTuple):
    """What a sender or subscriber needs to reach a service that uses CURVE."""

    secret: str | os.PathLike[str]  # its own NAME.key_secret
    service: str | os.PathLike[str]  # the service's NAME.key

    def apply(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_publickey, socket.curve_secretkey = read_pair(Path(self.secret))
        socket.curve_serverkey = _read_key(Path(self.service), "public")


def create_pair(directory: Path, name: str) -> tuple[Path, Path]:
    """Write NAME.key and NAME.key_secret as ZeroMQ certificates, which `zmq.auth` also reads."""
    public_path, secret_path = directory / f"{name}.key", directory / f"{name}.key_secret"
    for path in (public_path, secret_path):
        if path.exists():
            raise UserError(f"{path} already exists; choose another name, or remove it first")
    directory.mkdir(parents=True, exist_ok=True)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'metadata\ncurve\n    public-key = "{public}"\n'
    # Not zmq.auth.create_certificates, which leaves the secret readable by everyone.
    descriptor = os.open(secret_path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with os.fdopen(descriptor, "w", encoding="ascii") as file:
            file.write(f'# Secret: keep on this machine.\n{shared}    secret-key = "{secret}"\n')
        public_path.write_text(f"# Public: give to the other side.\n{shared}", encoding="ascii")
    except BaseException:  # Half a pair would be in the way of the next try.
        secret_path.unlink()
        public_path.unlink(missing_ok=True)
        raise
    return public_path, secret_path


def read_pair(path: Path) -> KeyPair:
    return KeyPair(_read_key(path, "public"), _read_key(path, "secret"))


def read_allowed(paths: Iterable[Path]) -> frozenset[bytes]:
    """The public keys in the given files, and in the *.key files of the given folders."""
    files: list[Path] = []
    for path in paths:
        found = sorted(path.glob("*.key")) if path.is_dir() else [path]
        if not found:
            raise UserError(f"{path} holds no *.key file; copy the peers' public keys there")
        files += found
    return frozenset(_read_key(file, "public") for file in files)


def read_token(token: str | None, path: Path | None) -> str | None:
    """The HTTP token, given directly or in a file, or None if there is to be none."""
    if path is not None:
        if token is not None:
            raise UserError("there is both an HTTP token and a token file; give only one")
        token = read_text(path, "token file").strip()
    if token is not None and not re.fullmatch(r"[!-~]+", token):
        raise UserError(
            f"the HTTP token{f' in {path}' if path else ''} is empty or holds a space or a "
            "character that is not ASCII; use one word of letters and digits"
        )
    return token


def _read_key(path: Path, kind: str) -> bytes:
    """`zmq.auth.load_certificate` cannot read a key that PowerShell has saved again as UTF-16."""
    key = dict(_KEY_LINE.findall(read_text(path, "key file"))).get(kind, "")
    if not (key and _is_z85(key)):
        wanted = "NAME.key_secret" if kind == "secret" else "NAME.key"
        raise UserError(f"{path} holds no {kind} key; use a {wanted} made by `beamtrack keys`")
    return key.encode()


def _is_z85(text: str) -> bool:
    try:
        z85.decode(text)
    except (KeyError, struct.error):  # a character that it lacks, or five that overflow
        return False
    return True
