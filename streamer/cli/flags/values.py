"""The kinds of value that several flags take, as argparse types."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable
from typing import Any


def number(text: str, allowed: Callable[[float], bool], wanted: str) -> float:
    """The finite number in `text`, or an error that says what is `wanted`."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and allowed(value)):
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")
    return value


def positive(text: str) -> float:
    return number(text, lambda value: value > 0, "a number above 0, such as 2 or 1.5e-6")


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def speed(text: str) -> float:
    """A factor such as 2 or 2x, or infinity for "max"."""
    return math.inf if text.lower() == "max" else positive(text.lower().rstrip("x"))


def width_and_height(text: str) -> tuple[int, int] | None:
    """Those of "1024x768", or of "512" for a square. None for anything else."""
    match = re.fullmatch(r"\s*(\d+)\s*(?:[x×]\s*(\d+)\s*)?", text.lower())
    return (int(match[1]), int(match[2] or match[1])) if match else None


class Numbers(argparse.Action):
    """Takes `20 30` and `20,30` alike."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        try:
            numbers = tuple(map(float, " ".join(values).replace(",", " ").split()))
        except ValueError:
            message = f"{' '.join(values)!r} is not a list of numbers such as 20,30"
            raise argparse.ArgumentError(self, message) from None
        setattr(namespace, self.dest, numbers)
