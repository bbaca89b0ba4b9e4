"""Several sweeps reduced in one call, since each call means a wait for the interpreter."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from estimators.compiled.jit import Array, kernel
from estimators.compiled.threads import in_parts, pool_threads
from estimators.pulses.health.limits import next_look
from estimators.pulses.health.sample import Sample, take
from estimators.pulses.health.watch import DetectorWatch
from estimators.pulses.room import Room, Sharpened, sweep_in
from estimators.pulses.sums import Sums, cut_sums
from estimators.pulses.sweep import (
    FrontEnd,
    Parts,
    as_bytes,
    follow_baseline,
    sharpen_sweep,
    sum_sweep,
)

MOST_STRETCHES = 8
# The steps that a call can take. The second and the last must meet the sweeps in order.
_SHARPEN, _FOLLOW, _SUM, _TAKE = 1, 2, 4, 8
# With so many threads to help, the other two are shared out, in parts of at least so many samples.
# Otherwise each sweep takes all steps at once, while it is in the cache.
_FEWEST_HELPERS, _LEAST_PART = 3, 2**17
# Sweeps that are shared out all need a slot, as long as the longest. This bounds their memory.
_MOST_SHARED = 2**23


def reduce_group(
    front_end: FrontEnd,
    watch: DetectorWatch,
    stretches: Sequence[Array],
    n: int,
) -> tuple[Sums, Sharpened]:
    """Return the sums of all the stretches, and their last sweep sharpened.

    Each stretch is the samples of one sweep, or has those of several as its rows.
    """
    data, kinds = zip(*map(as_bytes, stretches), strict=True)
    lengths = [samples.shape[-1] // n for samples in stretches]
    sweeps = [samples.size // samples.shape[-1] for samples in stretches]
    visits, longest = sum(samples.size for samples in stretches) // n, max(lengths)
    is_shared = pool_threads() >= _FEWEST_HELPERS and sum(sweeps) * longest * n <= _MOST_SHARED
    is_shared &= visits * n >= 2 * _LEAST_PART
    slots = sum(sweeps) if is_shared else 1
    room, out = front_end.room_for(slots, longest * n, longest), Sums.empty(visits)
    # A tuple's length is part of its type, so it is filled up.
    data += (data[0][:0],) * (MOST_STRETCHES - len(data))
    sizes, seen = np.array([kinds, sweeps, lengths]), watch.seen
    run = partial(_reduce, data, sizes, n, front_end.parts, room, slots, seen, watch.sample, out)
    steps = _SHARPEN | _FOLLOW | _SUM | _TAKE
    if is_shared:
        in_parts(partial(run, _SHARPEN), visits, -(-_LEAST_PART // n))
        run(_FOLLOW, 0, visits)
        in_parts(partial(run, _SUM), visits, -(-_LEAST_PART // n))
        steps = _TAKE
    stop = slot = 0
    while stop < visits:
        look = next_look(seen + stop) - seen
        slot, first, stop = run(steps, stop, look)
        watch.seen = seen + (stop if stop < look else first)
        if stop >= look:
            watch.add_signal(room.sweep(slot), out.cut(first, stop))
    return out, room.sweep(slot)


@kernel
def _reduce(
    data: tuple[Array, ...],
    sizes: Array,
    n: int,
    parts: Parts,
    room: Room,
    slots: int,
    seen: int,
    look: Sample,
    out: Sums,
    steps: int,
    begin: int,
    end: int,
) -> tuple[int, int, int]:
    """Take `steps` on the sweeps that begin from visit `begin` to before `end`.

    Return the last one's slot, first visit and stop. It is not taken if it reaches `end`.
    """
    number, first, last = 0, 0, (0, 0, 0)
    for k in range(sizes.shape[1]):
        kind, sweeps, visits = sizes[0, k], sizes[1, k], sizes[2, k]
        size = len(data[k]) // sweeps
        for sweep in range(sweeps):
            slot, stop = number % slots, first + visits
            if begin <= first < end:
                own, last = cut_sums(out, first, stop), (slot, first, stop)
                if steps & _SHARPEN:
                    rest = data[k][sweep * size :]
                    upcoming = rest[size:] if len(rest) > size else data[(k + 1) % len(data)]
                    sharpen_sweep(rest[:size], kind, upcoming, parts, room, slot)
                if steps & _FOLLOW:
                    follow_baseline(parts, room, slot)
                if steps & _SUM:
                    sum_sweep(n, parts, room, slot, own)
                if steps & _TAKE and stop < end:
                    signal, wide, _, _, knots = sweep_in(room, slot)
                    take(signal, wide, knots, own, (0, visits, seen + stop), look)
            number, first = number + 1, stop
    return last
