"""An array in a file, whatever the format, and the parts of it that the file lacks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Selection = tuple[slice, ...]

_SHOWN = 20
_MOST_CAUSES = 5


@dataclass
class Gaps:
    """Why some values are absent. Reading may add causes, since only it finds a damaged chunk.

    Nothing is present from index `extent` on, along each axis. `cut` says that the file ends early.
    `doubts` are about values that are present.
    """

    causes: list[str] = field(default_factory=list)
    extent: tuple[int, ...] | None = None
    cut: bool = False
    doubts: list[str] = field(default_factory=list)

    def add(self, cause: str) -> None:
        if cause not in self.causes and len(self.causes) <= _MOST_CAUSES:
            self.causes.append(cause if len(self.causes) < _MOST_CAUSES else "more is absent")

    @property
    def warnings(self) -> list[str]:
        return [*self.causes, *self.doubts[:_MOST_CAUSES]]


@dataclass(frozen=True)
class Stored:
    """An array with the axes its author saw. `read` takes one slice per axis.

    Where the file lacks a value, `read` gives NaN, in a type that can hold it, and `gaps` says why.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Selection], NDArray[Any]]
    gaps: Callable[[], Gaps] = field(default=Gaps)
    sequential: bool = False  # reading it in C order is one pass through the file
    colour: bool = False  # a TIFF calls it a colour image
    pages: bool = False  # a TIFF calls it a stack with one picture per page
    elsewhere: bool = False  # it lies wholly in other files of a TIFF set
    surplus: int = 0  # the bytes of a .npy file that follow it
    fill: Any = None  # what HDF5 gives for a value that was allotted but never written
    aliases: tuple[str, ...] = ()  # the other names that links give it
    lost: str | None = None  # why a link leads nowhere; it then has no values
    attributes: Callable[[], Mapping[str, Any]] = field(default=dict)  # with those of its groups

    def __str__(self) -> str:
        size = " x ".join(map(str, self.shape)) or "scalar"
        return f"{self.name!r} ({self.lost or f'{size}, {self.dtype.name}'})"

    @property
    def extent(self) -> tuple[int, ...]:
        return self.gaps().extent or self.shape

    def reversed(self) -> Stored:
        """The same bytes seen in Fortran order."""
        return replace(
            self,
            shape=self.shape[::-1],
            read=lambda selection: self.read(selection[::-1]).T,
            gaps=lambda: replace(self.gaps(), extent=self.extent[::-1]),
            sequential=False,
        )


def lost_link(name: str, cause: str) -> Stored:
    return Stored(name, (0,), np.dtype("u1"), lambda selection: np.empty(0, "u1"), lost=cause)


def spans_of(shape: Sequence[int], selection: Selection) -> list[range]:
    return [range(size)[part] for size, part in zip(shape, selection, strict=True)]


def with_nan(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The smallest type that holds both NaN and the values of `dtype`."""
    return np.promote_types(dtype, np.float32)


def is_numeric(stored: Stored) -> bool:
    return stored.dtype.kind in "buif" and 0 not in stored.shape


def named(arrays: Sequence[Stored], wanted: Callable[[str], bool]) -> list[Stored]:
    """The arrays that have a wanted name among theirs, under that name."""
    pairs = ((each, next(filter(wanted, (each.name, *each.aliases)), None)) for each in arrays)
    return [replace(stored, name=name) for stored, name in pairs if name is not None]


def listed(arrays: Sequence[Stored]) -> str:
    return ", ".join(map(str, arrays[:_SHOWN])) + ", ..." * (len(arrays) > _SHOWN) or "none"


def out_of_reach(arrays: Sequence[Stored]) -> list[str]:
    """A line about the links that lead nowhere, if there are any."""
    lost = [stored for stored in arrays if stored.lost]
    return [f"{listed(lost)} cannot be read"] * bool(lost)
