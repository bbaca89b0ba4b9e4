"""Recordings, damaged in the open and behind valid checksums."""

from functools import cache

from tests.fuzz.commands import inspect_and_estimate
from tests.fuzz.mutation import mutated
from tests.support.recordings import forge, seeds


@cache
def _seeds():
    return list(seeds())


def case(rng, folder):
    seed = rng.choice(_seeds())
    (path := folder / "a.mcap").write_bytes(forge(seed[:1] + mutated(rng, seed[1:])))
    inspect_and_estimate(rng, path)
