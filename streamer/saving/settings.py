"""The estimators' options, as recordings and results keep them."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from estimators.options import WHOLE_FRAME, Options, declared


def stored_options(options: Options, *, live: bool = True) -> dict[str, Any]:
    """The options that are set, defaults too, since a later release may have other ones."""
    left_out = {"lam", *(declared(WHOLE_FRAME) if live else ())}
    values = {f.name: getattr(options, f.name) for f in fields(options) if f.name not in left_out}
    return {name: value for name, value in values.items() if value is not None}
