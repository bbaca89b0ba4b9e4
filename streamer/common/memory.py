"""Giving memory back to the system."""

import ctypes
import sys


def release_free_memory() -> None:
    """glibc keeps the memory of many freed messages for good, unless it is asked."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
