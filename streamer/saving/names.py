"""The names of recordings and of saved scans' folders, which say when the scan began."""

from __future__ import annotations

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import TypeVar

Made = TypeVar("Made")

_FORMAT = "scan-%Y%m%dT%H%M%S-%fZ"


def create_unique(started: datetime, create: Callable[[str], Made]) -> tuple[datetime, Made]:
    """Call `create` with the name for `started`, or for the next microsecond whose name is free.

    It must raise `FileExistsError` for a name that is taken. Returns the time used and its result.
    """
    while True:
        try:
            return started, create(started.strftime(_FORMAT))
        except FileExistsError:
            started += timedelta(microseconds=1)


def started_at(name: str) -> datetime:
    """The time in such a name, or a `ValueError`."""
    return datetime.strptime(name, _FORMAT).replace(tzinfo=UTC)
