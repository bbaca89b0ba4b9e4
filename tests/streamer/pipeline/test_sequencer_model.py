"""Random streams against a model that knows who sent each block, and so needs no rules."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from streamer import wire
from tests.support.sequencing import Sequenced, visits_of
from tests.support.streams import blocks

TINY = wire.ScanSettings("a", width=4, height=3, n=8, dwell_s=1e-6)
STREAMS = 300


def acquire(rng, settings, first_frame=0):
    """Two frames of noise, so that no two acquisitions share a visit."""
    samples = rng.integers(0, 256, (2, settings.visits, settings.n), dtype="u1")
    return blocks(settings, samples, int(rng.choice([2, 4, 5, 12])), first_frame)


def some_settings(rng):
    changes = [{}, {}, {}, {"scan": "b"}, {"height": 4}, {"signal": "waveform"}]
    return replace(TINY, **rng.choice(changes))


def span(message):
    block = wire.Reader().read(message)
    return block.position, block.stop


def one_run(rng):
    """The settings and the blocks that arrive: the start, the end and some others may be lost."""
    settings = some_settings(rng)
    while True:
        sent = acquire(rng, settings)[rng.choice([0, 0, 1, 2]) : rng.integers(2, 14)]
        arrived = [block for k, block in enumerate(sent) if k < 2 or rng.random() > 0.2]
        if len(arrived) >= 2:
            return settings, arrived


def disturbed(rng, settings, arrived):
    """The run with duplicates and one odd block, and the number of visits that they add."""
    messages, extra = list(arrived), []
    followed = [k for k in range(2, len(arrived)) if span(arrived[k])[0] == span(arrived[k - 1])[1]]
    if followed and rng.random() < 0.7:
        place = rng.choice(followed)
        theirs = acquire(rng, some_settings(rng), int(rng.choice([0, 0, 1, 50])))
        odd = theirs[rng.integers(len(theirs))]
        (start, stop), expected = span(odd), span(arrived[place])[0]
        # Nothing exposes a block that fits the scan, or stands in for the whole of it.
        gap = range(span(arrived[place - 2])[1], span(arrived[place - 1])[0])
        fits = start in (expected, span(arrived[place])[1]) or (gap and gap[0] <= start < expected)
        if not (fits or (start <= span(arrived[0])[0] and stop >= expected)):
            messages.insert(place, odd)
            extra.append(odd)
    for _ in range(0 if extra else rng.integers(4)):
        place = rng.integers(2, len(messages) + 1)
        extra.append(messages[rng.integers(place)])
        messages.insert(place, extra[-1])
    return messages, sum(len(visits_of([each])) for each in extra)


def could_be_one_run(old, new):
    """Whether the first of the new blocks to arrive could be the old run's, or one odd block."""
    seen, (start, stop), second = visits_of(old), span(new[0]), span(new[1])[0]
    if start <= min(seen) and stop > max(seen):
        return False
    return second not in seen or (start > min(seen) and not seen.keys() & range(start, stop))


def after_gaps(arrived):
    return {start for (_, stop), (start, _) in pairwise(map(span, arrived)) if start != stop}


def story(rng):
    """Runs one after another: the messages, what each scan should hold, and the visits to spare."""
    messages, runs, spare, running = [], [], 0, None
    for _ in range(rng.integers(1, 4)):
        settings, arrived = one_run(rng)
        if running == settings and could_be_one_run(runs[-1], arrived):
            continue
        if after_gaps(arrived) & {max(visits_of(each)) + 1 for each in runs}:
            continue  # That is also where an earlier sender would carry on.
        sent, extra = disturbed(rng, settings, arrived)
        messages, runs, spare = messages + sent, [*runs, arrived], spare + extra
        running = settings if rng.random() < 0.6 else None
        if running is None:
            messages.append(wire.encode_end(settings.scan, rng.choice(["complete", "aborted"])))
    return messages, [visits_of(each) for each in runs], spare


def told(found):
    caveats = [caveat for scan in found.scans for caveat in scan.caveats]
    return sum(int(caveat.split()[0]) for caveat in caveats if "were not used" in caveat)


def test_each_run_becomes_one_scan_with_all_that_arrived_of_it():
    for seed in range(STREAMS):
        messages, expected, spare = story(np.random.default_rng(seed))
        found = Sequenced(messages)
        assert found.visits == expected, seed
        assert told(found) == spare, seed
        assert bool(found.mistakes) == bool(spare), seed


@pytest.mark.parametrize("seconds", [0, 9])
def test_any_order_is_accounted_for_and_its_recordings_agree(seconds):
    for seed in range(STREAMS // 2):
        rng = np.random.default_rng(seed)
        messages = story(rng)[0] + story(rng)[0]
        order = np.argsort(np.arange(len(messages)) + rng.normal(0, seed % 5, len(messages)))
        messages = [messages[k] for k in order]
        found = Sequenced(messages)
        arrived = sum(len(visits_of([each])) for each in messages if len(each) == 3)
        between_scans = found.stats.repeated - sum(scan.repeated for scan in found.scans)
        assert sum(map(len, found.visits)) + told(found) + between_scans == arrived, seed
        for outcome in found.outcomes:
            again = Sequenced([e for message in outcome.recording for e in (message, seconds)])
            assert again.visits == [outcome.visits], seed
            assert again.scans[0].missed == outcome.scan.missed, seed
