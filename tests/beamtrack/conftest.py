import pytest

import beamtrack
from streamer.offline.report import summary


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes longer than all the rest of a small job."""
    monkeypatch.setattr(summary, "write_overview", lambda *_: None)
    monkeypatch.setattr(summary, "write_document", lambda *_: None)


@pytest.fixture(scope="session")
def scan():
    """Two frames that are wider than high, so that swapped axes show."""
    return beamtrack.simulate("him", size=(24, 32), frames=2, n=100, seed=1)
