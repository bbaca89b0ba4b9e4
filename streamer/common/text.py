"""Text from users: small files however an editor saved them, and names that are safe to print."""

from __future__ import annotations

from pathlib import Path

from estimators.text import decoded
from streamer.errors import UserError

_LARGEST = 2**20  # far above any configuration, key or token


def printable(text: str) -> str:
    """With "?" for each control character, which could steer a terminal or end a line."""
    return "".join(c if c.isprintable() else "?" for c in text)


def read_text(path: Path, what: str) -> str:
    """The text of a UTF-8 or UTF-16 file, with any line ending as a newline."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST + 1)
    except OSError as error:
        raise UserError(
            f"cannot read the {what} {path}: {error.strerror}; check the path"
        ) from None
    if len(raw) > _LARGEST:
        raise UserError(f"{path} is too large to be a {what}; check the path")
    try:
        return decoded(raw)
    except ValueError as error:
        raise UserError(f"{path}, {error}") from None
