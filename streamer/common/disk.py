"""Folders and files, handled so that Windows and macOS behave as Linux does.

`tempfile` is avoided in users' folders. On Windows it tries 2**31 names in one that it may not
write to, and a file moved out of its `TemporaryDirectory` stays private to its owner.
"""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from streamer.errors import UserError

_RENAME_PAUSES_S = (0.01, 0.03, 0.1, 0.3)


def check_writable(folder: Path) -> None:
    """Make the folder if need be. Raises an `OSError` naming it if no file can be made there."""
    folder.mkdir(parents=True, exist_ok=True)
    probe = folder / f".probe-{secrets.token_hex(4)}"
    try:
        probe.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None
    probe.unlink(missing_ok=True)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A new hidden folder in `parent`, with the usual permissions, that is removed afterwards."""
    folder = _new_folder(parent, ".unfinished-")
    try:
        yield folder
    except OSError as error:
        # Such an error names no file, and the input would get the blame.
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise UserError(
            f"cannot write the results: {error.strerror}. Make room in {parent} and in the "
            "system's temporary folder, or choose another --out."
        ) from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def rename(source: Path, target: Path) -> None:
    """Like `Path.replace`, but outwaits Windows' virus scanner, which holds each new file."""
    for pause in _RENAME_PAUSES_S if sys.platform == "win32" else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def put_in_place(scratch: Path, moves: Mapping[Path, Path], obsolete: Iterable[Path] = ()) -> None:
    """Move files from `scratch` into its parent, and remove the `obsolete` ones: all or nothing.

    Windows lets nobody move a file that is open. The old files then stay, and `scratch` is kept
    under a name that the `UserError` gives.
    """
    old = [path for path in dict.fromkeys([*obsolete, *moves.values()]) if os.path.lexists(path)]
    for path in old:
        if path.is_dir():
            raise UserError(f"{path} is a folder, and no file will replace it. Move it away.")
    aside = _new_folder(scratch.parent, "replaced-")
    steps = [*((path, aside / path.name) for path in old), *moves.items()]
    done = 0
    try:
        for source, target in steps:
            done += 1  # before the move, so that Ctrl-C cannot come between it and its record
            rename(source, target)
    except BaseException as error:
        for source, target in reversed(steps[:done]):
            if os.path.lexists(target) and not os.path.lexists(source):
                rename(target, source)  # If this fails too, `aside` still has the old files.
        aside.rmdir()
        if not isinstance(error, OSError):
            raise
        kept = scratch.with_name(scratch.name.replace(".unfinished-", "new-"))
        rename(scratch, kept)
        raise UserError(
            f"cannot replace {scratch.parent / steps[done - 1][0].name}: {error.strerror}. It may "
            f"be open in another program. Nothing was changed, and the new files are in {kept}."
        ) from None
    shutil.rmtree(aside, ignore_errors=True)


def _new_folder(parent: Path, prefix: str) -> Path:
    folder = parent / f"{prefix}{secrets.token_hex(4)}"
    try:
        folder.mkdir()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(parent)) from None
    return folder


def synchronise(descriptor: int) -> None:
    """Wait until a file is on the disk itself. On macOS `fsync` stops at the disk's cache."""
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):  # as on a share
                raise
    os.fsync(descriptor)
