"""How much memory there is, and giving it back to the system."""

from __future__ import annotations

import contextlib
import ctypes
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES = 32 * 2**20  # at the end of each of glibc's heaps


def usable_memory(root: Path = Path("/")) -> int:
    """The machine's memory in bytes, or the container's or systemd unit's limit if that is less."""
    return min([int(psutil.virtual_memory().total), *_cgroup_limits(root)])


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Those of this process's control group and of all above it, in versions 1 and 2."""
    try:
        lines = (root / "proc/self/cgroup").read_text("utf-8", "replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, names = root / "sys/fs/cgroup", ["memory.max", "memory.high"]
        elif "memory" in controllers.split(","):
            mount, names = root / "sys/fs/cgroup/memory", ["memory.limit_in_bytes"]
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for path in (mount / folder / name for folder in (own, *own.parents) for name in names):
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                yield int(path.read_bytes())


def keep_free_memory() -> None:
    """By default glibc hands large arrays back at once, and each new one then costs page faults."""
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_M_MMAP_THRESHOLD, _KEPT_BYTES // 4)
        set_option(_M_TRIM_THRESHOLD, _KEPT_BYTES)


def release_free_memory() -> None:
    """glibc keeps the memory of many freed messages for good, unless it is asked."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
