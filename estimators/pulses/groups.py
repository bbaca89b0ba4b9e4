"""Several sweeps reduced in one call, since each call means a wait for the interpreter."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from estimators.compiled.jit import Array
from estimators.compiled.threads import in_parts, pool_threads
from estimators.pulses.buffers import Sharpened
from estimators.pulses.health.limits import pieces_between_looks
from estimators.pulses.health.watch import DetectorWatch
from estimators.pulses.passes import FOLLOW, SHARPEN, SUM, TAKE, pass_over
from estimators.pulses.sums import Sums
from estimators.pulses.sweep import FrontEnd

# With so many threads in the pool, sharpening and summing are shared out, in parts of at least so
# many samples. Otherwise each sweep takes all steps at once, while it is in the cache.
_FEWEST_THREADS, _LEAST_PART = 3, 2**17
# Sharing costs two fifths more processor time. With shorter visits than this, another stage is the
# slowest anyway.
_SHORTEST_SHARED = 512
# Sweeps that are shared out all need a slot, as long as the longest. This bounds their memory.
_MOST_SHARED = 2**23


def reduce_group(
    front_end: FrontEnd, watch: DetectorWatch, stretches: Sequence[Array], n: int
) -> tuple[Sums, Sharpened]:
    """Return the sums of all the stretches, and their last sweep sharpened.

    Each stretch is the samples of one sweep, or has those of several as its rows.
    """
    visits = sum(samples.size for samples in stretches) // n
    sweeps = sum(samples.size // samples.shape[-1] for samples in stretches)
    longest = max(samples.shape[-1] for samples in stretches)
    can_share = pool_threads() >= _FEWEST_THREADS and sweeps * longest <= _MOST_SHARED
    is_worth_it = n >= _SHORTEST_SHARED and visits * n >= 2 * _LEAST_PART
    slots = sweeps if can_share and is_worth_it else 1
    buffers, out = front_end.buffers_for(slots, longest, longest // n), Sums.empty(visits)
    run = pass_over(stretches, n, buffers, slots, watch.seen, watch.sample, out)
    setup, steps, slot = front_end.setup, SHARPEN | FOLLOW | SUM | TAKE, 0

    def sharpen(first: int, stop: int) -> None:
        run(setup._replace(restorer=setup.restorer.for_another_thread()), SHARPEN, first, stop)

    if slots > 1:
        in_parts(sharpen, visits, -(-_LEAST_PART // n))
        run(setup, FOLLOW, 0, visits)
        in_parts(partial(run, setup, SUM), visits, -(-_LEAST_PART // n))
        steps = TAKE
    for first, stop, _ in pieces_between_looks(watch.seen, visits, visits):
        slot = run(setup, steps, first, stop)
        watch.advance(stop - first)
    return out, buffers.sweep(slot)
