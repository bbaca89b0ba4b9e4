"""A command's errors and warnings, given in Python's way."""

from __future__ import annotations

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from estimators.health.verdicts import VerdictWarning
from streamer.errors import UserError

__all__ = ["VerdictWarning", "as_python_errors", "warn"]


def warn(text: str, category: type[Warning]) -> None:
    """Blame the caller's line, and warn each time: a repeat is about another result."""
    frame, package = sys._getframe(), Path(__file__).parent
    while frame.f_back and Path(frame.f_code.co_filename).parent == package:
        frame = frame.f_back
    module = frame.f_globals.get("__name__", "<unknown>")
    warnings.warn_explicit(text, category, frame.f_code.co_filename, frame.f_lineno, module)


@contextmanager
def as_python_errors(scratch: Path | None = None) -> Iterator[None]:
    """Raise `ValueError` for what the user can put right. The stream's log is silent meanwhile."""
    logger, handler = logging.getLogger("streamer"), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    except UserError as error:
        text = str(error)
        if scratch is not None:
            text = re.sub(rf"{re.escape(f'{scratch}{os.sep}')}\w+\.npy", "the array", text)
            text = text.replace(f"{scratch}{os.sep}", "").replace("--lam the array", "lam")
        refusal = ValueError(text)
        if flag := re.search(r"(?<![\w-])--(?!no-)([a-z][a-z-]*)", text):
            keyword = flag[1].replace("-", "_")
            refusal.add_note(f"In Python each flag is a keyword: {flag[0]} is {keyword}=.")
        raise refusal from None
    finally:
        logger.removeHandler(handler)
