"""The estimators' options, as recordings and results keep them."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimators import Options

_WHOLE_FRAME_ONLY = {"lam_max", "fdf_width", "fdf_height", "debias", "tolerance", "max_iterations"}


def stored_options(options: Options, *, live: bool = True) -> dict[str, Any]:
    """The options that are set, defaults too, since a later release may have other ones."""
    left_out = {"lam"} | (_WHOLE_FRAME_ONLY if live else set())
    values = {f.name: getattr(options, f.name) for f in fields(options) if f.name not in left_out}
    return {name: value for name, value in values.items() if value is not None}
