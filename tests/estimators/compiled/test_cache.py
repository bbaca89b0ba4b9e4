"""No state of the kernel cache stops a start or changes a result. The kernels here are tiny."""

import errno
import importlib.util
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from estimators.compiled import cache

SOURCES = {
    "estimators": "from estimators.compiled.jit import kernel",
    "simulator": "from instrument_sim.kernels import _kernel as kernel",
}
DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "one bit": lambda data: data[:900] + bytes([data[900] ^ 1]) + data[901:],
}


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    # Fresh memories, so that kernels which are imported later still find the usual folder.
    monkeypatch.setattr(cache, "cache_root", cache.cache_root.__wrapped__)
    monkeypatch.setattr("estimators.compiled.jit.source_key", cache.source_key.__wrapped__)
    return tmp_path / "cache"


@pytest.fixture(params=SOURCES)
def start(request, root, tmp_path, monkeypatch):
    """Returns a kernel that knows only what is on the disk, as that of a new process does."""
    path = tmp_path / "tiny.py"
    path.write_text(f"{SOURCES[request.param]}\n@kernel\ndef twice(x):\n    return x + x\n")

    def start():
        spec = importlib.util.spec_from_file_location("tiny", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "tiny", module)
        spec.loader.exec_module(module)
        return module.twice

    return start


def files(root):
    return [path for path in root.rglob("*") if path.is_file()]


def compilations(kernel):
    assert (kernel(3), kernel(0.25)) == (6, 0.5)
    return sum(kernel._cache_misses.values())


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_replaced(start, root, damage):
    assert compilations(start()) == len(files(root)) == 2
    for path in files(root):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [compilations(start()), compilations(start())] == [2, 0]


def test_two_cold_starts_that_write_at_the_same_moment_both_leave_their_own_code(
    start, monkeypatch
):
    first, second, replace, folder = start(), start(), Path.replace, cache.cache_root()
    monkeypatch.setattr(cache, "cache_root", lambda: folder)

    def overtaken(draft, path):
        monkeypatch.setattr(Path, "replace", replace)
        assert compilations(second) == 2
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", overtaken)
    assert first(0.25) == 0.5
    assert len(second.signatures) == 2
    assert compilations(start()) == 0


def test_nothing_is_written_until_a_kernel_is_called(start, root):
    start()
    assert not root.exists()


def test_a_cache_that_vanishes_is_made_again(start, root):
    kernel = start()
    kernel(np.float32(1))
    shutil.rmtree(root)
    compilations(kernel)
    assert compilations(start()) == 0


@pytest.mark.parametrize("step", ["write_bytes", "replace"])
@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EACCES])
def test_a_full_disk_or_a_file_in_use_costs_only_the_cache(start, root, monkeypatch, step, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    kernel, folder = start(), cache.cache_root()
    monkeypatch.setattr(cache, "cache_root", lambda: folder)
    monkeypatch.setattr(Path, step, refuse)
    assert compilations(kernel) == 2
    assert files(root) == []


def test_a_folder_that_cannot_be_made_is_replaced_by_a_temporary_one(root, tmp_path, monkeypatch):
    root.touch()  # Not even an administrator can make a folder inside a file.
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert cache.cache_root().match(f"{tmp_path.name}/beamtrack-*")


def test_tempfile_is_not_used_since_on_windows_it_hangs_in_a_forbidden_folder(start, monkeypatch):
    monkeypatch.setattr(tempfile, "_get_candidate_names", lambda: pytest.fail("it was used"))
    assert [compilations(start()), compilations(start())] == [2, 0]
