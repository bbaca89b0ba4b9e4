"""A channel that has a role, with what messages need to say about it."""

from __future__ import annotations

from typing import NamedTuple


class ChosenChannel(NamedTuple):
    """A channel's number, the flag that chose it as messages quote it, and any stated edge.

    `raw` says that the samples have no header, so that their type may be what is wrong.
    """

    channel: int
    flag: str
    edge: str | None = None
    raw: bool = False
