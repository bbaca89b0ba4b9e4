"""Solving the yield's equation among a table's nodes, for sixteen visits at a time."""

from __future__ import annotations

from typing import NamedTuple

from estimators.compiled.jit import Array, kernel
from estimators.compiled.lanes import (
    Lanes,
    any_of,
    floor,
    gather,
    log,
    maximum,
    minimum,
    spread,
    where,
)
from estimators.pulses.equations import STEP, Table
from estimators.pulses.sums import HEIGHT, SAMPLES, SIZE

_MOST_STEPS, _PER_STEP = 12, 1 / STEP


class Found(NamedTuple):
    """Each visit's yield, and the flat number of the `node` that it was solved at."""

    eta: Lanes
    node: Lanes


@kernel
def search(table: Table, rows: Array, numbers: Lanes, rate: Lanes) -> Found:
    """Solve for the statistics in these `rows`, at `rate` particles per sample."""
    nodes, (rates, yields) = table.nodes, table.nodes.shape
    first, second, third = (
        gather(rows, numbers, 0),
        gather(rows, numbers, 4),
        gather(rows, numbers, 8),
    )
    electrons, particles = first[HEIGHT] / table.area, rate * first[SAMPLES]
    place = (log(rate) - table.first_rate) * _PER_STEP
    i = minimum(maximum(floor(place + 0.5), 0), rates - 1)
    # How far ln(rate) is from that of the nodes, times the particles.
    offset = (place - i) * STEP * particles
    # The conventional yield is the start, and the answer where the rate lies beyond the grid.
    is_open = (electrons > 0) & (particles > 0)
    eta = where(is_open, electrons / particles, 0)
    found, low, high = spread(0), spread(0), spread(yields - 1)
    for _ in range(_MOST_STEPS):
        if not any_of(is_open):
            break
        j = floor((log(eta) - table.first_yield) * _PER_STEP + 0.5)
        found = where(is_open, minimum(maximum(j, low), high), found)
        node = i * yields + found
        _, here, _, slope = gather(nodes, node, SIZE)
        step = _dot(gather(nodes, node, 0), first) + _dot(gather(nodes, node, 4), second)
        excess = rate * (step + _dot(gather(nodes, node, 8), third)) + slope * offset
        # The equation is close to eta = electrons / particles counted, so it is solved as that.
        new = electrons * here / maximum(electrons - excess * here, electrons * (1 / 3))
        is_far = ~(abs(new - here) < 0.75 * STEP * here)
        low, high = where(new > here, found + 1, low), where(new > here, high, found - 1)
        is_cornered = is_far & (low > high) & (found > 0) & (found < yields - 1)
        eta = where(is_open, where(is_cornered, here, new), eta)
        is_open = is_open & is_far & (low <= high)
    return Found(eta, i * yields + found)


@kernel(inline=True)
def _dot(form: tuple[Lanes, ...], values: tuple[Lanes, ...]) -> Lanes:
    return form[0] * values[0] + form[1] * values[1] + form[2] * values[2] + form[3] * values[3]
