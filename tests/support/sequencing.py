"""A sequencer with nothing behind it but a record of what it passed on."""

from dataclasses import dataclass, field

import numpy as np

from estimators import Options
from streamer import wire
from streamer.pipeline.scan import Scan, geometry_of
from streamer.pipeline.sequencer import Sequencer
from streamer.pipeline.stats import StreamStats

IDLE_S = 30


@dataclass
class Outcome:
    scan: Scan
    visits: dict = field(default_factory=dict)  # the samples used, by position
    recording: list = field(default_factory=list)


class Sequenced:
    """Takes encoded messages. A number among them is so many seconds of silence."""

    def __init__(self, messages=(), *, close=True):
        self.stats, self.outcomes, self.now = StreamStats(), [], 0.0
        self.sequencer, self._reader = Sequencer(self, self.stats), wire.Reader()
        self.send(messages)
        if close:
            self.sequencer.end("shutdown", "the test is over")

    def send(self, messages):
        for frames in messages:
            if isinstance(frames, int | float):
                self.now += frames
            elif isinstance(message := self._reader.read(frames), wire.Block):
                self.sequencer.block(message, self.now)
            else:
                self.sequencer.sender_ended(message, self.now)
            self.sequencer.expire(self.now, IDLE_S)

    @property
    def scans(self):
        return [outcome.scan for outcome in self.outcomes]

    @property
    def visits(self):
        return [outcome.visits for outcome in self.outcomes]

    @property
    def mistakes(self):
        return {cause: count for cause, (count, _) in self.stats.mistakes.items() if count}

    def begin(self, settings, arrival, carried):
        self.outcomes.append(Outcome(Scan(settings, geometry_of(settings), Options(), arrival)))
        return self.outcomes[-1].scan

    def take(self, block, arrival, skip, missed, pause):
        outcome = self.outcomes[-1]
        assert block.position + skip > max(outcome.visits, default=-1)
        outcome.visits |= dict(list(visits_of([block.frames]).items())[skip:])
        outcome.recording.append(block.frames)

    def finish(self, end, arrival):
        self.outcomes[-1].recording += [end.frames] if end else []


def visits_of(messages):
    """The samples of encoded blocks, by position."""
    return {
        block.position + k: np.asarray(samples, float).tobytes()
        for block in map(wire.Reader().read, messages)
        for k, samples in enumerate(block.counts)
    }
