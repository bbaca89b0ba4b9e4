import os
import threading

import numpy as np
import pytest

from estimators.compiled import threads
from estimators.compiled.cores import usable_cores
from estimators.compiled.threads import Strand, Task, in_parts


@pytest.fixture(params=[1, 2, 5])
def cores(request):
    threads.use_cores(request.param)
    yield request.param
    threads.use_cores(None)


def test_a_task_is_done_once_and_keeps_its_error(cores):
    calls = []
    tasks = [Task(lambda k=k: calls.append(k) or 10 // k) for k in range(200)]
    assert [task.result() for task in tasks[1:]] == [10 // k for k in range(1, 200)]
    with pytest.raises(ZeroDivisionError):
        tasks[0].result()
    assert sorted(calls) == [*range(200)]


def test_the_pool_works_while_the_caller_does_not_wait(cores):
    done = threading.Event()
    Strand().add(iter(done.set, None))
    assert done.wait(10 if cores > 1 else 0.01) == (cores > 1)


def test_strands_keep_their_order_whoever_takes_the_steps(cores):
    def steps(first):
        for k in range(first, first + 5):
            np.ones(2000).sum()  # lets other threads in
            yield k

    strands, found = [Strand() for _ in range(3)], [[], [], []]
    for first in range(0, 500, 5):
        for strand, own in zip(strands, found, strict=True):
            strand.add(steps(first))
            strand.wait(4) if first % 2 else strand.step()
            own += strand.results()
    for strand, own in zip(strands, found, strict=True):
        strand.wait()
        assert own + strand.results() == [*range(500)]
        assert not strand.is_busy


def test_a_strand_stops_at_an_error_and_raises_it(cores):
    strand, later = Strand(), []
    strand.call(lambda: 1 // 0)
    strand.call(lambda: later.append(1))
    for ask in (strand.wait, strand.results, strand.step):
        with pytest.raises(ZeroDivisionError):
            ask()
    assert not later


@pytest.mark.parametrize("count", [0, 63, 64, 200, 1000])
def test_parts_cover_the_range_once(cores, count):
    parts = []
    in_parts(lambda first, stop: parts.append((first, stop)), count, 64)
    assert [k for part in sorted(parts) for k in range(*part)] == [*range(count)]
    assert all(first % 64 == 0 for first, _ in parts)
    assert (len(parts) > 1) == (cores == 5 and count >= 128)


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("", {}, 16),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/a/b", {"a/cpu.max": "20000 100000", "a/b/cpu.max": "400000 100000"}, 1),
        ("3:cpu,cpuacct:/pod", {"cpu/cpu.cfs_quota_us": "200", "cpu/cpu.cfs_period_us": "100"}, 2),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 16),
    ],
)
def test_cores_are_limited_by_affinity_and_quota(tmp_path, monkeypatch, groups, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path) == expected
