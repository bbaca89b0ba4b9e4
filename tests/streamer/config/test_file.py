import argparse
from pathlib import Path

import pytest

from streamer.cli import main, serve
from streamer.config import Config
from streamer.config.settings import SETTINGS
from streamer.errors import UserError
from tests.support.manual import MANUAL, code_blocks
from tests.support.service import live
from tests.support.waveforms import true_detector

TEXT = """\
# Säule 2, η
input = "tcp://127.0.0.1:6000"
input-bind = true
estimators = ["ar-map", "hmm"]
record = 'données'
backlog = 32
dose = 20
states = [20, 30.5]
http_token = "from-file"

[health]
offset = 0.1
spike = 3
"""


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.delenv("BEAMTRACK_HTTP_TOKEN", raising=False)
    path = tmp_path / "beamtrack.toml"
    path.write_text(TEXT, encoding="utf-8")
    return path


def configure(path, *flags):
    parser = argparse.ArgumentParser()
    serve.add_arguments(parser)
    return serve.configure(parser.parse_args(["--config", str(path), *flags]))


def test_the_file_sets_what_it_names(path):
    config = configure(path)
    assert (config.input, config.input_bind) == ("tcp://127.0.0.1:6000", True)
    assert (config.estimators, config.backlog) == (("ar-map", "hmm"), 32)
    assert (config.options.dose, config.options.states) == (20, (20, 30.5))
    assert (config.health.offset, config.output) == (0.1, Config().output)
    assert config.record == path.parent / "données"


def test_the_detector_file_is_found_beside_it(path):
    (path.parent / "pmt.toml").write_text(true_detector().to_toml(), encoding="utf-8")
    path.write_text("detector = 'pmt.toml'", encoding="utf-8")
    assert Path(configure(path).detector) == path.parent / "pmt.toml"
    path.write_text("detector = 'auto'", encoding="utf-8")
    assert str(configure(path).detector) == "auto"


@pytest.mark.parametrize(
    ("name", "cure"), [("absent.toml", "absent.toml"), ("beamtrack.toml", "it is no detector file")]
)
def test_a_detector_file_that_cannot_be_used_stops_the_start(path, name, cure):
    with pytest.raises(UserError, match=cure), live(detector=path.with_name(name)):
        pytest.fail("it started")


def test_an_empty_file_gives_the_defaults(path):
    path.write_bytes(b"")
    assert configure(path) == Config()


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_it_reads_the_same_however_notepad_saved_it(path, encoding, mark, newline):
    expected = configure(path)
    path.write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert configure(path) == expected


def test_flags_win(path):
    flags = "--no-input-bind --estimator auto --dose 5 --record here --health offset=0.2"
    config = configure(path, *flags.split())
    assert (config.input_bind, config.estimators, config.record) == (False, ("auto",), Path("here"))
    assert (config.options.dose, config.health.offset) == (5, 0.2)
    assert (config.backlog, config.options.states, config.health.spike) == (32, (20, 30.5), 3)


def test_the_token_in_the_environment_ranks_between_file_and_flags(path, monkeypatch):
    monkeypatch.setenv("BEAMTRACK_HTTP_TOKEN", "from-environment")
    assert configure(path).http_token == "from-environment"
    config = configure(path, "--http-token-file", "token")
    assert (config.http_token, config.http_token_file) == (None, Path("token"))


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("idle_timout = 5", "did you mean 'idle_timeout'?"),
        ("Corelation = 0.9", "did you mean 'correlation'?"),
        ("zzz = 1", "the keys are input,"),
        ("offset = 0.1", "under [health]"),
        ("[serve]\ndose = 1", "the only table is [health]"),
        ("[health]\nofset = 1", "did you mean 'offset'?"),
        ("[health]\ndose = 1", "move it above"),
        ("[health]\noffset = 'x'", "must be a number"),
        ("dose = '20'", "a number, without quotes"),
        ("dose = -1", "above 0"),
        ("backlog = nan", "above 0"),
        ("input_bind = 1", "true or false"),
        ("estimator = 'armap'", "choose from auto, ar-map"),
        ("estimators = []", "no estimator"),
        ("estimator = 'hmm'\nestimators = ['auto']", "set twice"),
        ('record = "C:\\data"', "single quotes"),
        ('record = "C:\\temp"', "single quotes"),
        ("record = '~nobody-of-this-name/scans'", "write the path in full"),
        ("input: x", "not valid TOML"),
        ("\nrecord = 'S\xe4ule'", "line 2: this is not UTF-8"),
    ],
)
def test_a_mistake_gets_one_line_with_the_cure(path, capsys, monkeypatch, text, cure):
    monkeypatch.setattr(serve, "start_logging", lambda _: pytest.fail("it was accepted"))
    path.write_text(text, encoding="cp1252")
    assert main(["serve", "--config", str(path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cure in line


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("dose\xa0= 20", "U+00A0 (no-break space)"),
        ("dose = 20\xa0\nbacklog = 8", "U+00A0 (no-break space)"),
        ("record = 'C:\\data'\n\xa0\n", "U+00A0 (no-break space)"),
        ("record = \u201cscans\u201d", "U+201C (left double quotation mark)"),
        ("\u200bdose = 20", "U+200B (zero width space)"),
        ("# 2 \xb5s\ndose: 20", "lines look like"),
    ],
)
def test_a_pasted_character_is_named_and_not_blamed_on_a_path(path, text, named):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(UserError) as refusal:
        configure(path)
    assert named in str(refusal.value)
    assert "Windows" not in str(refusal.value)


def test_the_manual_has_every_key_and_a_valid_example(path):
    page = (MANUAL / "reference/configuration.md").read_text(encoding="utf-8")
    assert [key for key in (*SETTINGS, *serve.beam_flags.NAMES) if f"`{key}`" not in page] == []
    path.write_text(code_blocks("reference/configuration.md", "toml")[0], encoding="utf-8")
    assert configure(path).health != Config().health
