"""A few of the fuzzer's cases, and proof that it would see a fault."""

import pytest

from streamer.offline.captures import cutting
from streamer.offline.readers.formats import raw
from tests.fuzz import READERS, attempt

pytestmark = pytest.mark.usefixtures("no_report")

CASES = {"messages": 8, "recordings": 20, "arrays": 20, "captures": 30, "text": 200}


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("streamer.offline.report.summary.write_overview", lambda *_, **__: None)


def outcomes(reader, folder):
    for number in range(CASES[reader]):
        (own := folder / str(number)).mkdir()
        yield attempt(reader, number, own)


@pytest.mark.parametrize("reader", READERS)
def test_some_cases_are_read_some_refused_and_none_fails(reader, tmp_path):
    assert set(outcomes(reader, tmp_path)) == {True, False}


@pytest.mark.parametrize(
    ("reader", "module", "name"), [("arrays", raw, "extent_of"), ("captures", cutting, "_padded")]
)
def test_a_fault_in_a_reader_is_a_finding(reader, module, name, tmp_path, monkeypatch):
    monkeypatch.setattr(module, name, lambda *_: int("fault"))
    with pytest.raises(ValueError, match="fault"):
        list(outcomes(reader, tmp_path))
