"""Writing files where Windows and macOS differ from Linux, through the commands that do it."""

import errno
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from streamer.cli import demo, main, serve
from streamer.cli.stopping import Interrupted, interrupt_on_signals
from streamer.common import disk
from streamer.errors import UserError
from streamer.offline.destination import staged
from streamer.saving.tiff import RowWriter
from tests.support.platforms import hold_open, pretend
from tests.support.streams import draw

OLD = {"beam.csv": "old", "eta.tif": "old", "lam.tif": "old", "notes.txt": "mine"}
NEW = {"beam.csv": "new", "lam.tif": "new"}


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)


def overwrite(out, meanwhile=lambda: None):
    with staged(out, overwrite=True, inputs=[]) as scratch:
        fill(scratch, NEW)
        meanwhile()


@pytest.mark.parametrize(
    "command",
    [
        "serve --input tcp://127.0.0.1:* --input-bind --output tcp://127.0.0.1:* --record locked",
        "serve --input tcp://127.0.0.1:* --input-bind --output tcp://127.0.0.1:* --save locked",
        "demo --size 8x8 --frames 1 --out locked",
        "simulate --size 8x8 --out locked/counts.npy",
        "estimate counts.npy --method ar-map --out locked",
    ],
)
def test_a_forbidden_folder_is_named_after_one_try(tmp_path, monkeypatch, capsys, command):
    """On Windows `os.access` calls such a folder writable, so `tempfile` tries 2**31 names."""
    monkeypatch.chdir(tmp_path)
    for module in (serve, demo):
        monkeypatch.setattr(module, "start_logging", lambda level: None)
    monkeypatch.setattr(tempfile, "_get_candidate_names", lambda: pytest.fail("it would hang"))
    Path("locked").mkdir()
    np.save("counts.npy", draw().reshape(8, 16, -1))

    def forbidding(real):
        def call(path, *args, **keys):
            if Path(path).parent.name == "locked":
                raise PermissionError(errno.EACCES, "Access is denied", str(path))
            return real(path, *args, **keys)

        return call

    for name in ("open", "mkdir"):
        monkeypatch.setattr(os, name, forbidding(getattr(os, name)))
    assert main(command.split()) == 1
    assert "locked: Access is denied" in capsys.readouterr().err


def test_results_are_not_made_in_a_private_folder(tmp_path, monkeypatch):
    """On Windows a file inherits that, and keeps it when it is moved out."""
    modes, mkdir = set(), os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: modes.add(mode) or mkdir(path, mode))
    overwrite(tmp_path / "results")
    assert main(["simulate", "--size", "8x8", "--out", str(tmp_path / "counts.npy")]) == 0
    assert modes == {0o777}


def test_overwriting_leaves_the_new_results_and_the_users_own_files(tmp_path):
    fill(tmp_path, OLD)
    overwrite(tmp_path)
    assert contents(tmp_path) == NEW | {"notes.txt": "mine"}
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("name", ["beam.csv", "eta.tif", "lam.tif"])
def test_an_open_result_costs_neither_the_old_results_nor_the_new(tmp_path, monkeypatch, name):
    fill(tmp_path, OLD)
    hold_open(monkeypatch, name)
    with pytest.raises(UserError, match=f"{name}.*open in another program") as refusal:
        overwrite(tmp_path)
    [kept] = filter(Path.is_dir, tmp_path.iterdir())
    assert (contents(tmp_path), contents(kept)) == (OLD, NEW)
    assert str(kept) in str(refusal.value)


@pytest.mark.parametrize("moves", range(5))
def test_a_signal_between_any_two_moves_leaves_the_old_results(tmp_path, monkeypatch, moves):
    fill(tmp_path, OLD)
    done = []

    def rename(source, target):
        done.append(source.replace(target))
        if len(done) == moves + 1:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(disk, "rename", rename)
    with pytest.raises(Interrupted), interrupt_on_signals():
        overwrite(tmp_path)
    assert contents(tmp_path) == OLD
    assert len(list(tmp_path.iterdir())) == len(OLD)


def test_a_folder_with_the_name_of_a_result_is_never_deleted(tmp_path):
    (tmp_path / "eta.tif").mkdir()
    fill(tmp_path / "eta.tif", OLD)
    with pytest.raises(UserError, match="is a folder"):
        overwrite(tmp_path)
    assert contents(tmp_path / "eta.tif") == OLD


def test_a_full_disk_is_named_and_leaves_the_old_results(tmp_path):
    def full():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    fill(tmp_path, OLD)
    with pytest.raises(UserError, match="Make room in") as refusal:
        overwrite(tmp_path, full)
    assert str(tmp_path) in str(refusal.value)
    assert contents(tmp_path) == OLD
    assert len(list(tmp_path.iterdir())) == len(OLD)


def test_a_folder_of_results_that_vanishes_is_named(tmp_path):
    with pytest.raises(UserError, match="out was deleted or moved"):
        overwrite(tmp_path / "out", lambda: shutil.rmtree(tmp_path / "out"))


def test_a_virus_scanner_that_holds_a_new_image_is_waited_for(tmp_path, monkeypatch):
    pretend(monkeypatch, disk, "win32")
    refusals = hold_open(monkeypatch, "eta.tif.part", attempts=2)
    RowWriter(tmp_path / "eta.tif", (2, 2), None).close()
    assert (len(refusals), [path.name for path in tmp_path.iterdir()]) == (2, ["eta.tif"])


@pytest.fixture
def mac(monkeypatch):
    """Notes each request to synchronise, and fails the full one with `error`."""
    mac = SimpleNamespace(calls=[], error=None, F_FULLFSYNC="full")

    def fcntl(descriptor, request):
        mac.calls.append(request)
        if mac.error:
            raise OSError(mac.error, os.strerror(mac.error))

    mac.fcntl = fcntl
    pretend(monkeypatch, disk, "darwin")
    monkeypatch.setitem(sys.modules, "fcntl", mac)
    monkeypatch.setattr(os, "fsync", lambda descriptor: mac.calls.append("plain"))
    return mac


@pytest.mark.parametrize(("error", "calls"), [(None, ["full"]), (errno.ENOTSUP, ["full", "plain"])])
def test_a_mac_empties_the_disks_own_cache_where_it_can(mac, error, calls):
    mac.error = error
    disk.synchronise(7)
    assert mac.calls == calls


def test_a_mac_reports_a_failing_disk(mac):
    mac.error = errno.EIO
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        disk.synchronise(7)
