"""A few of the fuzzer's cases, and proof that it would see a fault."""

from types import FunctionType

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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("reader", "number", "is_read"),
    [
        *(("messages", number, True) for number in (913, 1349, 3970, 8258)),
        ("recordings", 24283, True),
        ("arrays", 282, False),
        ("text", 4625, False),
        *(("captures", number, False) for number in (40705, 43262)),
        *(("captures", number, False) for number in (4261, 7916, 15337, 17372, 18649)),
        *(("arrays", number, False) for number in (5169, 6584, 7360, 7741)),
        *(("captures", number, True) for number in (18544, 25130, 25461)),
    ],
)
def test_cases_that_once_failed(reader, number, is_read, tmp_path):
    assert attempt(reader, number, tmp_path) == is_read


@pytest.mark.parametrize(
    ("reader", "module", "name"), [("arrays", raw, "extent_of"), ("captures", cutting, "_padded")]
)
def test_a_fault_in_a_reader_is_a_finding(reader, module, name, tmp_path, monkeypatch):
    monkeypatch.setattr(module, name, lambda *_: int("fault"))
    with pytest.raises(ValueError, match="fault"):
        list(outcomes(reader, tmp_path))


@pytest.mark.parametrize(
    ("reader", "name"),
    [
        ("text", "estimators.pulses.detector.Detector.from_toml"),
        ("arrays", "streamer.wire.encode_block"),
    ],
)
def test_a_fault_that_is_reported_as_a_refusal_is_a_finding(reader, name, tmp_path, monkeypatch):
    """Both callers turn every ValueError into a UserError."""
    as_if_ours = {"__name__": "streamer.faulty"}
    faulty = FunctionType((lambda *_, **__: int("fault")).__code__, as_if_ours)
    monkeypatch.setattr(name, faulty)
    with pytest.raises(ValueError, match="fault"):
        list(outcomes(reader, tmp_path))
