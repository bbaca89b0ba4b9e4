"""On/off switches that a program which embeds the service can put on the page."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Toggle:
    """A switch that starts at `on`. `callback` gets each new position, on the event loop."""

    name: str
    label: str
    callback: Callable[[bool], None]
    hint: str = ""
    on: bool = False


class ToggleStates:
    """The positions of the toggles, shared by every browser."""

    def __init__(self, toggles: Iterable[Toggle]) -> None:
        self._toggles = {toggle.name: toggle for toggle in toggles}
        self._on = {name: toggle.on for name, toggle in self._toggles.items()}

    def set(self, name: str, on: bool) -> None:
        if name not in self._toggles:
            raise ValueError("this service has no such toggle")
        if on != self._on[name]:
            self._toggles[name].callback(on)
            self._on[name] = on

    def describe(self) -> list[dict[str, Any]]:
        return [
            {"name": name, "label": toggle.label, "hint": toggle.hint, "on": self._on[name]}
            for name, toggle in self._toggles.items()
        ]
