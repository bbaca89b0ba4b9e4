"""The detector file: as it was first written, as people edit it, and when it is wrong."""

from dataclasses import fields
from pathlib import Path

import pytest

from estimators import Detector
from estimators.pulses.response import Response
from streamer.config.detector import read_detector
from streamer.errors import UserError
from tests.support.manual import MANUAL, code_blocks

STORED = Path(__file__).with_name("detector_format_1.toml")
BY_HAND = """format_version = 1
polarity = 1
baseline = -120
noise = 0.4
electron_height = 4
height_spread = 0.6
pulse_width_s = 160e-9
"""


def test_a_file_of_format_1_keeps_its_meaning():
    detector = Detector.from_toml(STORED.read_text("utf-8"))
    assert detector.figures == {
        "polarity": -1,
        "baseline": 0.0125,
        "noise": 0.0147,
        "electron_height": 0.163,
        "height_spread": 0.605,
        "pulse_width_s": 160e-9,
    }
    assert (detector.resolution, detector.coupling_time_s) == (0.001, 1e-4)
    assert detector.noise_spectrum == (1.6, 1.2, 0.9, 0.7, 0.6)
    assert detector.scale_error == pytest.approx(0.0037 / 0.163)
    # The stored pulse is the built-in one, which pins the spacing and the start of its values.
    stored, built_in = (Response(d, 1e8) for d in (detector, Detector(**detector.figures)))
    assert stored.area == pytest.approx(built_in.area, rel=2e-3)
    assert stored.delay == pytest.approx(built_in.delay, abs=0.05)


@pytest.mark.parametrize("text", [STORED.read_text("utf-8"), BY_HAND], ids=["whole", "by hand"])
def test_writing_and_reading_loses_nothing(text):
    detector = Detector.from_toml(text)
    assert Detector.from_toml(detector.to_toml()) == detector


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_an_editor_saved_it(tmp_path, encoding, newline):
    text = STORED.read_text("utf-8")
    edited = text.replace("noise = 0.0147", "\tnoise=\xa01.47E-2   # ± 82 µV").rstrip()
    (tmp_path / "d.toml").write_bytes(edited.replace("\n", newline).encode(encoding))
    assert Detector.from_toml(read_detector(tmp_path / "d.toml")) == Detector.from_toml(text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("noise = 0.4", "noise = 0,4", r"not valid TOML.*line 4"),
        ("noise = 0.4", 'noise = "0.4"', "noise must be a number, not '0.4'"),
        ("noise = 0.4", "noise = nan", "noise must be at least 0"),
        ("noise = 0.4", "noise = 400", "give both in the units of the samples"),
        ("noise = 0.4", "", "it lacks noise"),
        ("noise = 0.4", "nosie = 0.4", "did you mean noise"),
        ("polarity = 1", "polarity = 0", "polarity must be 1 or -1"),
        ("polarity = 1", "polarity = true", "polarity must be a number"),
        ("electron_height = 4", "electron_height = -4", "electron_height must be above 0"),
        ("height_spread = 0.6", "height_spread = 60", "height_spread must be .* at most 2"),
        ("format_version = 1", 'format_version = "1"', "a number without quotes"),
        ("format_version = 1", "", "no format_version"),
        ("format_version = 1", "format_version = 2", "upgrade beamtrack"),
        ("160e-9", "160e-9\npulse = [0, -0.5, -1, -0.5, 0]", "whatever the polarity"),
        ("160e-9", "160e-9\npulse = 1", "pulse must be a list"),
        ("160e-9", "160e-9\nnoise_spectrum = [1, 2]", "needs the sample_rate_hz"),
        ("160e-9", "160e-9\n[uncertainty]\ngain = 1", "'gain', which is no figure"),
    ],
)
def test_a_mistake_is_named_with_the_file(tmp_path, old, new, message):
    (tmp_path / "d.toml").write_text(BY_HAND.replace(old, new), "utf-8")
    with pytest.raises(UserError, match=rf"d\.toml: .*{message}"):
        read_detector(tmp_path / "d.toml")


def test_the_manual_has_a_file_that_reads_and_every_key():
    (example,) = code_blocks("guides/calibration.md", "toml")
    assert Detector.from_toml(example).electron_height == 0.163
    page = (MANUAL / "guides/calibration.md").read_text("utf-8")
    assert [item.name for item in fields(Detector) if item.name not in page] == []
