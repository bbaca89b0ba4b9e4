"""Why a file cannot be read, told apart from a fault in the code that reads it."""

from __future__ import annotations

import contextlib
import traceback
from collections.abc import Iterator
from pathlib import Path

from streamer.errors import UserError

CUT_SHORT = "It is damaged or incomplete, as when a copy is cut short; copy or save it again."
_DAMAGED = "It may be damaged or incomplete; copy or save it again."
_CURES = {
    "imagecodecs": "Install the `imagecodecs` package, or save it uncompressed.",
    "plugin": "Point HDF5_PLUGIN_PATH at its compression filter, or save it with gzip.",
    "is encrypted": "Save it without a password.",
    "No space left": "It is unpacked into the temporary folder; point TMPDIR at a larger disk.",
}
# These meet a bad file with any exception at all.
PARSERS = (
    *("h5py", "tifffile", "scipy.io", "zipfile", "numpy.lib.format", "numpy.lib._format_impl"),
    *("nptdms", "RigolWFM", "kaitaistruct"),
)


class ArrayFileError(UserError):
    """A file does not hold what was asked of it."""


class UnknownFormat(ArrayFileError):
    """A file is in none of the formats that hold arrays."""


class Malformed(Exception):
    """A reader of ours found that a file breaks its format. `blamed_on` adds the file's name."""


def is_damage(error: Exception) -> bool:
    """Whether the file's bytes explain an exception, and not a missing codec or our own code."""
    return _is_of_the_file(error) and not any(sign in str(error) for sign in _CURES)


def _is_of_the_file(error: Exception) -> bool:
    if isinstance(error, Malformed | EOFError | OSError):
        return True
    modules = [f.f_globals.get("__name__", "") for f, _ in traceback.walk_tb(error.__traceback__)]
    ours = [at for at, name in enumerate(modules) if name.startswith("streamer.")]
    return any(name.startswith(PARSERS) for name in modules[max(ours, default=0) :])


@contextlib.contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Turn the many ways in which a bad file fails into one error. Our own faults pass through."""
    try:
        yield
    except (UserError, FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except Exception as error:
        if not _is_of_the_file(error):
            raise
        cures = (cure for sign, cure in _CURES.items() if sign in str(error).replace(str(path), ""))
        raise ArrayFileError(
            f"{path} cannot be read ({str(error) or type(error).__name__}). {next(cures, _DAMAGED)}"
        ) from error
