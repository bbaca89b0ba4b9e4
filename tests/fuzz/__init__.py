"""The fuzzer. Each reader has a module with `case(rng, folder)`, which makes an input and reads it.

A case is made from its number alone, so the number is all that a finding needs. A `UserError` is
the only acceptable way to fail, and only if it is no accident that a wide `except` has renamed.
"""

import dis
import random
from importlib import import_module

from streamer.errors import UserError
from streamer.offline.readers.refusals import PARSERS

READERS = ("messages", "recordings", "arrays", "captures", "text")
_OURS = ("streamer.", "estimators.", "instrument_sim.")
_PARSERS = (*PARSERS, "tomllib", "json", "msgpack")


def attempt(reader, number, folder):
    """Run one case in an empty folder. True if its input was read, and False if it was refused."""
    try:
        import_module(f"{__name__}.{reader}").case(random.Random(number), folder)
    except UserError as refusal:
        cause = refusal
        while cause := cause.__context__:
            if _is_accident(cause):
                raise cause from None
        return False
    return True


def _is_accident(error):
    """Whether our code failed without a `raise`, below the function that caught the error.

    The system and the libraries that parse files may fail in any way.
    """
    ours, parsed, step = [], False, error.__traceback__
    while step:
        module = step.tb_frame.f_globals.get("__name__", "")
        if module.startswith(_OURS):
            ours.append(step)
        parsed = module.startswith(_PARSERS) or (parsed and not module.startswith(_OURS))
        step = step.tb_next
    if len(ours) < 2 or parsed or isinstance(error, OSError):
        return False
    instruction = dis.opname[ours[-1].tb_frame.f_code.co_code[ours[-1].tb_lasti]]
    return instruction not in ("RAISE_VARARGS", "RERAISE")
