"""The fuzzer. Each reader has a module with `case(rng, folder)`, which makes an input and reads it.

A case is made from its number alone, so the number is all that a finding needs. A `UserError` is
the only acceptable way to fail.
"""

import random
from importlib import import_module

from streamer.errors import UserError

READERS = ("messages", "recordings", "arrays", "captures", "text")


def attempt(reader, number, folder):
    """Run one case in an empty folder. True if its input was read, and False if it was refused."""
    try:
        import_module(f"{__name__}.{reader}").case(random.Random(number), folder)
    except UserError:
        return False
    return True
