import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import estimators
from streamer.offline import parallel
from tests.support.service import PATIENCE_S, free_endpoint
from tests.support.streams import draw

COUNTS = draw(frames=3).reshape(3, 8, 16, 20)


def estimate_with_one_bad_file(beamtrack, *flags):
    for name, counts in zip("acd", COUNTS, strict=True):
        np.save(f"{name}.npy", counts)
    np.save("b.npy", COUNTS[0] / 2)
    words = ("estimate", "*.npy", "--method", "ar-map", "--dose", 20, "--out", "out", *flags)
    bad, total = beamtrack(*words, status=1).err.splitlines()
    assert "b.npy" in bad
    assert "fractional" in bad
    assert total.endswith("1 of 4 inputs failed")
    assert sorted(path.name for path in Path("out").iterdir()) == ["a", "c", "d"]
    for name, counts in zip("acd", COUNTS, strict=True):
        expected = estimators.estimate(counts, "ar-map", dose=20).eta
        np.testing.assert_array_equal(tifffile.imread(f"out/{name}/eta.tif"), expected)


@pytest.mark.usefixtures("no_overview")
@pytest.mark.parametrize("processes", [1, 2])
def test_one_bad_file_does_not_stop_the_others(beamtrack, processes):
    estimate_with_one_bad_file(beamtrack, "--jobs", processes)


def test_a_dask_cluster_gives_the_same(beamtrack):
    distributed = pytest.importorskip("distributed")
    # Started before the inputs exist, and with two jobs at a time in each worker.
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0", silence_logs="CRITICAL",
    ) as cluster:  # fmt: skip
        cluster.wait_for_workers(2, PATIENCE_S)
        Path("elsewhere").mkdir()
        os.chdir("elsewhere")  # the workers keep their own working directory
        estimate_with_one_bad_file(beamtrack, "--scheduler", cluster.scheduler_address)


def test_an_absent_scheduler_or_an_absent_dask_is_explained(beamtrack, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECT_S", 0.2)
    words = ("estimate", "a.npy", "--out", "out", "--scheduler", free_endpoint())
    assert "no Dask scheduler answers" in beamtrack(*words, status=1).err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "--scheduler needs Dask" in beamtrack(*words, status=1).err


def test_progress_is_heard_and_a_process_that_dies_costs_only_its_job(tmp_path, monkeypatch):
    (tmp_path / "dying_work.py").write_text(
        "import os, time\n"
        "def work(path, progress):\n"
        "    progress(0.5)\n"
        "    while not path.exists():\n"
        "        time.sleep(0.01)\n"
        "    return os._exit(9) if path.name == 'dies' else path.name\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    from dying_work import work

    jobs = [tmp_path / "dies", tmp_path / "lives"]

    def release(done):
        if done % 1 == 0.5:
            jobs[int(done)].touch()

    (_, died), (_, lived) = parallel.on_processes(work, jobs, release, 1)
    assert "the process working on it died" in str(died)
    assert lived == "lives"


@pytest.mark.skipif(os.name == "nt", reason="sends a Unix signal")
def test_a_worker_that_is_told_to_stop_tidies_up(tmp_path, monkeypatch):
    (tmp_path / "stopped_work.py").write_text(
        "import signal\n"
        "def work(number, progress):\n"
        "    try:\n"
        "        signal.raise_signal(number)\n"
        "    except KeyboardInterrupt:\n"
        "        return 'tidied'\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    from stopped_work import work

    [(_, outcome)] = parallel.on_processes(work, [signal.SIGTERM], lambda done: None, 1)
    assert outcome == "tidied"
