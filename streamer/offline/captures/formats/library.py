"""The optional libraries that read vendors' files."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from typing import Any

from streamer.errors import UserError

_PACKAGES = {"nptdms": "npTDMS"}


def library(module: str, path: Path) -> Any:
    """Import a module that `path` needs, or say how to get it."""
    try:
        return import_module(module)
    except ImportError:
        package = _PACKAGES.get(module, "RigolWFM")
        raise UserError(
            f"reading {path} needs {package}. Install it with `pip install {package}`, which the "
            "extras [scopes] and [all] also bring."
        ) from None
