"""Child processes that fill the kernel cache, and share the work between them.

Each makes the same calls. One that meets a kernel that another is compiling goes on to its next
call, and comes back later.
"""

from __future__ import annotations

import atexit
import contextlib
import gc
import hashlib
import json
import os
import secrets
import shutil
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from numba.core import event

import estimators
from estimators.compiled.cache import cache_root
from estimators.compiled.callee import Kernel
from estimators.compiled.threads import use_cores
from streamer import health

Step = Callable[[], object]


class KernelSet(NamedTuple):
    """The `usual` or `rare` kernels of the estimators `names`, and those `on_waveforms`."""

    names: tuple[str, ...] = ()
    usual: bool = False
    rare: bool = False
    on_waveforms: tuple[str, ...] = ()

    def steps(self) -> list[Step]:
        from estimators._warm_up.counts import rare_steps, usual_steps

        steps = [*usual_steps(self.names), health.warm_up] if self.usual else []
        if self.on_waveforms:
            from estimators._warm_up.waveforms import warm_up_waveforms

            steps.insert(1, partial(warm_up_waveforms, self.on_waveforms))
        return steps + (rare_steps(self.names) if self.rare else [])

    def import_ahead(self) -> None:
        """The slow part of `run` that needs no kernel."""
        from estimators._warm_up.counts import import_ahead

        import_ahead(self.names)

    def run(self) -> None:
        self.import_ahead()
        is_whole = self.usual and self.rare
        if is_whole:
            estimators.warm_up(self.names)
        for step in (self._replace(names=()) if is_whole else self).steps():
            step()


class Compilers:
    """So many `children` compile a set. In the `background` they take only spare time."""

    def __init__(self, kernel_set: KernelSet, children: int, *, background: bool = False) -> None:
        self._children: list[subprocess.Popen[bytes]] = []
        self._claims: Path | None = None
        if (root := cache_root()) is None:
            return
        self._claims = root / f"claims-{secrets.token_hex(8)}"
        # -P and this path make a child import the very sources that this process did.
        settings = {"NUMBA_CACHE_DIR": str(root), "PYTHONPATH": os.pathsep.join(sys.path)}
        orders = json.dumps([kernel_set, str(self._claims), background])
        command, quiet = [sys.executable, "-P", "-m", __name__, orders], subprocess.DEVNULL
        atexit.register(self._end)
        with contextlib.suppress(OSError):
            if children > 1:
                self._claims.mkdir()
            for _ in range(children):
                self._children.append(
                    subprocess.Popen(command, env=os.environ | settings, stdout=quiet, stderr=quiet)
                )

    def wait(self) -> bool:
        """Return whether all went well."""
        statuses = {child.wait() for child in self._children}
        if self._claims:
            shutil.rmtree(self._claims, ignore_errors=True)
        return statuses == {0}

    def _end(self) -> None:
        for child in self._children:
            child.kill()
        self.wait()


class _Taken(BaseException):
    """Not an `Exception`, so that numba lets it through untouched."""


class _Claims(event.Listener):  # type: ignore[misc]
    """Whichever process first makes a kernel's file in the `folder` compiles it."""

    def __init__(self, folder: Path) -> None:
        self.won: list[str] = []
        self._folder = folder

    def on_start(self, compiling: Any) -> None:
        kernel, arguments = compiling.data["dispatcher"], compiling.data["args"]
        if not isinstance(kernel, Kernel):
            return
        name = f"{kernel.__module__} {kernel.__qualname__} {arguments}"
        try:
            (self._folder / hashlib.sha256(name.encode()).hexdigest()).touch(exist_ok=False)
        except FileExistsError:
            if name not in self.won:  # Kernels from one factory have one name.
                raise _Taken from None
        except OSError:  # There is no folder for a process that works alone.
            pass
        self.won.append(name)

    def on_end(self, _: Any) -> None:
        pass


def take_share(steps: list[Step], folder: Path) -> None:
    """Make the calls, but for those that another process is in, and so will finish."""
    claims, before = _Claims(folder), -1
    with event.install_listener("numba:compile", claims):
        while len(claims.won) > before:
            before, waiting, steps = len(claims.won), steps, []
            for step in waiting:
                try:
                    step()
                except _Taken:
                    steps.append(step)


def _main(fields: list[Any], claims: str, background: bool) -> None:
    gc.disable()  # The compiler would spend a sixth of its time in it.
    if background and sys.platform != "win32":
        os.nice(19)
    use_cores(1)  # A call can be left only from its own thread.
    take_share(KernelSet(*fields).steps(), Path(claims))


if __name__ == "__main__":
    _main(*json.loads(sys.argv[1]))
    os._exit(0)  # Tidying up after the compiler takes a second.
