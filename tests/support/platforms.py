"""Other systems' behaviour, faked."""

import errno
import os
from pathlib import Path
from types import SimpleNamespace


def pretend(monkeypatch, module, platform):
    """Only this module is deceived: the standard library would believe `sys.platform` too."""
    monkeypatch.setattr(module, "sys", SimpleNamespace(platform=platform))


def hold_open(monkeypatch, name, attempts=float("inf")):
    """As on Windows, files of this name cannot be moved, replaced or deleted for a while."""
    refusals = []

    def guarded(real):
        def call(*paths, **keys):
            held = any(Path(path).name == name and Path(path).exists() for path in paths)
            if held and len(refusals) < attempts:
                refusals.append(paths)
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return real(*paths, **keys)

        return call

    for function in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, function, guarded(getattr(os, function)))
    return refusals
