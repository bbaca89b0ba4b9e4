"""Keeping compiled kernels on disk, in a way that no state of the disk can turn into a failure.

numba's own cache has an index beside its data files. One damaged file then fails every start, and
two processes that compile at once can leave the index pointing at each other's machine code. Here
each compiled signature is one file with a checksum, which appears whole or not at all. Whatever
cannot be read is compiled again, and whatever cannot be written is left out.
"""

from __future__ import annotations

import atexit
import contextlib
import functools
import hashlib
import logging
import os
import pickle
import secrets
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from estimators.compiled.dependencies import source_files

log = logging.getLogger(__name__)

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):  # type: ignore[misc]
    """What a numba dispatcher asks before it compiles `function`, and tells afterwards."""

    def __init__(self, function: Callable[..., Any], key: str) -> None:
        self._function = function
        self._key = key

    @property
    def cache_path(self) -> str | None:
        root = cache_root()
        return str(root / "kernels" / self._key) if root else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = self._load(signature, context) if cache_root() else None
        if found is None:
            log.info("Compiling %s", self._function.__qualname__)
        return found

    def _load(self, signature: Any, context: Any) -> Any:
        context.refresh()
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        try:
            stored = self._path(arguments, context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        try:
            compiled_for, reduced = pickle.loads(payload)
        except (AttributeError, ImportError):  # It names a class that has since moved.
            return None
        # Two types can have one name, and the file is found by name.
        return CompileResult._rebuild(context, *reduced) if compiled_for == arguments else None

    def save_overload(self, signature: Any, result: Any) -> None:
        # Code with dynamic globals holds addresses of this process.
        if result.library.has_dynamic_globals or cache_root() is None:
            return
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        payload = serialize.dumps((arguments, result._reduce()))
        with contextlib.suppress(OSError):
            path = self._path(arguments, result.codegen)
            _write_whole(path, hashlib.sha256(payload).digest() + payload)

    def _path(self, arguments: tuple[Any, ...], codegen: Any) -> Path:
        function = self._function
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        place = (function.__module__, function.__qualname__, function.__code__.co_firstlineno)
        key = repr((place, [str(each) for each in arguments], codegen.magic_tuple())).encode()
        digest = hashlib.sha256(key + (serialize.dumps(captured) if captured else b""))
        name = f"{function.__name__.strip('<>')}-{digest.hexdigest()[:16]}.kernel"
        return Path(self.cache_path or "", name)


def _write_whole(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Not `tempfile`, which on Windows tries 2**31 names in a folder that it may not write to.
    draft = path.with_name(f"{secrets.token_hex(8)}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def source_key(module: str) -> str | None:
    """Name a module's cache after its compiler and every source that its kernels can call.

    This is for the time of the import, since the files may have been replaced by the first call.
    """
    path = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    if not path.is_file():
        return None
    packages = {
        name: Path(folder)
        for name in ("estimators", module.partition(".")[0])
        for folder in getattr(sys.modules.get(name), "__path__", ())
    }
    return _key_of(source_files(module, path, packages))


@functools.cache
def package_folder() -> Path | None:
    """Name a folder after the compiler and all of `estimators`, for notes on the whole cache."""
    root = cache_root()
    return root and root / "kernels" / _key_of(sorted(Path(__file__).parents[1].rglob("*.py")))


def _key_of(sources: Iterable[Path]) -> str:
    versions = (sys.version, np.__version__, numba.__version__, llvmlite.__version__)
    settings = (numba.config.BOUNDSCHECK, numba.config.OPT)
    digest = hashlib.sha256(repr((versions, settings)).encode())
    for file in sources:
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def cache_root() -> Path | None:
    """The user's cache folder, or where that is read-only one that lasts as long as the process."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    root = Path(chosen) if chosen else platformdirs.user_cache_path("beamtrack", appauthor=False)
    probe = root.absolute() / "kernels" / f"{secrets.token_hex(8)}.probe"
    with contextlib.suppress(OSError):
        _write_whole(probe, b"\0")  # One byte, so that a full disk counts as read-only.
        probe.unlink()
        return root.absolute()
    with contextlib.suppress(OSError):
        root = Path(tempfile.mkdtemp(prefix="beamtrack-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
        return root
    return None
