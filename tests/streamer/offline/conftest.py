from types import SimpleNamespace

import pytest

from streamer.cli import main
from streamer.offline.report import summary


@pytest.fixture
def beamtrack(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        try:
            result = main([str(word) for word in words])
        except SystemExit as exit:
            result = exit.code
        printed = capsys.readouterr()
        assert result == status, printed.err
        assert "unexpected" not in printed.err
        return SimpleNamespace(out=printed.out, err=printed.err)

    return run


@pytest.fixture
def no_overview(monkeypatch):
    """Drawing takes longer than all the rest of a small job."""
    monkeypatch.setattr(summary, "write_overview", lambda *_: None)
