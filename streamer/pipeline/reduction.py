"""A waveform's blocks in, batches of sums out, with the work on the samples on another thread."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any

from estimators.pulses.stretches import Gatherer, Stretch
from streamer.common import clock
from streamer.pipeline.scan import Batch

if TYPE_CHECKING:
    from estimators import Geometry
    from estimators.counts.repeats import RepeatWatch
    from estimators.pulses.reducer import Reducer
    from estimators.pulses.sums import Sums
    from streamer.wire import Block

# The largest job for the thread. Jobs are this large only while samples queue up, when fewer
# changes of thread save a sixth. The estimators cut their work at powers of two of visits, so a job
# that ends there saves them a step.
_JOB_SAMPLES, _JOB_VISITS = 2**22, 16_384
_AHEAD_BYTES = 24 * 2**20  # that may wait for the thread
# What a stretch costs to keep, besides its samples.
_STRETCH_BYTES = 1024
# Results are delivered for at most this long before the caller gets to read its input again.
_DELIVERY_S = 0.005
_WAIT_S = 0.05
# An estimator may ask for new tables after each multiple of so many visits.
_EPOCH_VISITS = 4096


class Reduction:
    """One scan's reducer and its queue. Results come in order, whatever the timing.

    Learning and tabulating a detector take a second or two, as do the tables that an estimator
    asks for later. Once the queue is full the caller is held up, and `waiting` is called meanwhile.
    """

    def __init__(
        self,
        reducer: Reducer,
        geometry: Geometry,
        waiting: Callable[[], None],
        repeats: RepeatWatch,
    ) -> None:
        self._reducer, self._waiting, self._repeats = reducer, waiting, repeats
        self._gatherer = Gatherer(geometry, together=True)
        self._step = min(1 << (_JOB_SAMPLES // geometry.n // 2).bit_length(), _JOB_VISITS)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="beamtrack-pulses")
        self._tables = ThreadPoolExecutor(1, thread_name_prefix="beamtrack-tables")
        reducer.executor = self._tables
        self._reduced: deque[Batch] = deque()  # from jobs that have left the queue
        self._handed = 0  # visits
        self._jobs: deque[tuple[Future[list[Batch]], int]] = deque()
        self._bytes = 0
        self._gathered: list[Stretch] = []
        self._visits = 0

    @property
    def _is_ready(self) -> bool:
        pending = self._reducer.pending
        return self._reducer.ready and (pending is None or pending.done())

    @property
    def has_results(self) -> bool:
        """Whether results are there, or only a moment away."""
        return bool(self._jobs or self._gathered or self._reduced) and self._is_ready

    def add(
        self, block: Block, arrival: float, skip: int, missed: int, pause: float
    ) -> Iterator[Batch]:
        for first in range(skip, block.visits, self._step):
            samples, index = block.counts[first : first + self._step], block.index + first
            stretches = self._gatherer.add(samples, block.frame, index, pause, missed, arrival)
            missed, pause = 0, 0.0
            self._gathered += stretches
            steps = self._visits // self._step
            self._visits += sum(stretch.visits for stretch in stretches)
            # Each job has a fixed cost, so sweeps that would have to wait anyway go together.
            if not self._gathered or (self._jobs and self._visits // self._step == steps):
                continue
            self._submit()
            while self._bytes > _AHEAD_BYTES:
                yield from self._next(blocking=True)
            while len(self._jobs) > 1 and self._jobs[0][0].done():
                if self._reducer.ready and not self._is_ready:
                    break
                yield from self._next(blocking=False)

    def results(self) -> Iterator[Batch]:
        """What can be had within a few milliseconds."""
        deadline = clock.now() + _DELIVERY_S
        # Behind other jobs, a short one would come no sooner and cost as much as a full one.
        if self._gathered and len(self._jobs) < 2:
            self._submit()
        yield from self._hand_over(blocking=False)
        while self._jobs and self._is_ready and clock.now() < deadline:
            yield from self._next(blocking=False)

    def finish(self) -> Iterator[Batch]:
        """Everything that is left, at the end of the scan."""
        self._gathered += self._gatherer.flush()
        self._submit(last=True)
        while self._jobs:
            yield from self._next(blocking=True)
        self._await(self._reducer.pending)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
        self._tables.shutdown(wait=False)
        self._reducer.executor = None

    def _submit(self, *, last: bool = False) -> None:
        stretches, self._gathered = self._gathered, []
        size = sum(stretch.nbytes + _STRETCH_BYTES for stretch in stretches)
        self._jobs.append((self._thread.submit(self._reduce, stretches, last), size))
        self._bytes += size

    def _next(self, *, blocking: bool) -> Iterator[Batch]:
        job, size = self._jobs.popleft()
        self._bytes -= size
        self._await(job)
        self._reduced += job.result()
        yield from self._hand_over(blocking=blocking)

    def _await(self, work: Future[Any] | None) -> None:
        while work and not (work.done() or wait([work], _WAIT_S).done):
            self._waiting()

    def _hand_over(self, *, blocking: bool) -> Iterator[Batch]:
        """Unless `blocking`, it stops where an estimator would have to wait for a table."""
        while self._reduced and (blocking or self._is_ready):
            self._await(self._reducer.pending)
            batch, room = self._reduced.popleft(), -(self._handed + 1) % _EPOCH_VISITS + 1
            if (sums := batch.histograms).visits > room:
                rest = batch._replace(histograms=sums.cut(room, sums.visits), pause=0.0, missed=0)
                self._reduced.appendleft(rest._replace(index=batch.index + room))
                batch = batch._replace(histograms=sums.cut(0, room))
            self._handed += batch.histograms.visits
            yield batch

    def _reduce(self, stretches: list[Stretch], last: bool) -> list[Batch]:
        """Sweeps that follow on one another are joined, since each batch has a fixed cost."""
        runs: list[list[tuple[Stretch, Sums]]] = []
        blocks = [(own.raw().reshape(own.visits, -1), own.frame, own.index) for own in stretches]
        for stretch, sums in self._reducer.reduce(stretches, last=last):
            if not (runs and stretch.follows(runs[-1][-1][0])):
                runs.append([])
            runs[-1].append((stretch, sums))
        for block in blocks:  # Now that the samples are in the cache.
            self._repeats.add(*block)
        return [_joined(run) for run in runs]


def _joined(run: list[tuple[Stretch, Sums]]) -> Batch:
    (first, sums), (last, _) = run[0], run[-1]
    sums = sums.join([own for _, own in run])
    return Batch(first.frame, first.index, sums, first.pause, 1.0, first.missed, last.arrival)
