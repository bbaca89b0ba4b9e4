"""A cache for the simulator's loops that a damaged, contested or read-only folder cannot break.

The simulator imports nothing from the estimators, so it does not share theirs.
"""

from __future__ import annotations

import hashlib
import inspect
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, serialize


class LoopCache(caching.NullCache):  # type: ignore[misc]
    """One file for each compiled signature: a SHA-256, then what it is the checksum of."""

    def __init__(self, loop: Callable[..., Any]) -> None:
        home = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("beamtrack", False)
        self._folder = Path(home, "simulator").absolute()
        self._loop = loop

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(OSError), self._file(signature, context.codegen()).open("rb") as file:
            checksum, code = file.read(32), file.read()
            if checksum == hashlib.sha256(code).digest():
                return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        logging.getLogger(__name__).info("Compiling %s", self._loop.__name__)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        code = serialize.dumps(result._reduce())
        draft = self._folder / f"{uuid.uuid4().hex}.part"
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(self._file(signature, result.codegen))
        with suppress(OSError):
            draft.unlink()

    def _file(self, signature: Any, codegen: Any) -> Path:
        tools = (sys.version, np.__version__, numba.__version__, codegen.magic_tuple())
        key = repr((signature, tools, numba.config.BOUNDSCHECK, numba.config.OPT)).encode()
        digest = hashlib.sha256(key + Path(inspect.getfile(self._loop)).read_bytes())
        return self._folder / f"{self._loop.__name__}-{digest.hexdigest()[:16]}.kernel"
