"""CSV files, as oscilloscopes and spreadsheets save them."""

import numpy as np
import pytest

from streamer.errors import UserError
from streamer.offline.captures import CaptureOptions, open_capture

VOLTS = np.random.default_rng(0).integers(-999, 999, (2, 100)) / 1000
STEPS = np.arange(100)


def table(*columns, between=",", end="\n"):
    return "".join(between.join(f"{v:.9g}" for v in row) + end for row in np.transpose(columns))


def read(tmp_path, text, encoding="utf-8", **options):
    (path := tmp_path / "a.csv").write_bytes(text.encode(encoding))
    with open_capture(path, CaptureOptions(**options)) as capture:
        channels = range(len(capture.channels))
        return capture, np.array([np.concatenate(list(capture.records(c))) for c in channels])


PLAIN = "Time (s),A (V),B (V)\n" + table(STEPS * 1e-8 - 2e-7, *VOLTS)
GERMAN = "Zeit;Kanal A;Kanal B\n(µs);(mV);(V)\n\n" + table(
    STEPS / 100, VOLTS[0] * 1000, VOLTS[1], between=";"
).replace(".", ",")
LAYOUTS = {
    "plain": (PLAIN, ("A", "B")),
    "PicoScope": (GERMAN, ("Kanal A", "Kanal B")),
    "Rigol": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2e-7,1e-8\n"
        + table(STEPS, *VOLTS, end=",\n"),
        ("CH1", "CH2"),
    ),
    "Keysight": ("x-axis,1,2\nsecond,Volt,Volt\n" + table(STEPS * 1e-8, *VOLTS), ("CH1", "CH2")),
    "Tektronix": (
        "Model,MSO54\nSample Interval,1e-8,1e-8\nRecord Length,100,100\n\nTIME,CH1,CH3\n"
        + table(STEPS * 1e-8, *VOLTS),
        ("CH1", "CH3"),
    ),
    "Chinese": ("时间（us）,A（V）,B（V）\n" + table(STEPS / 100, *VOLTS), ("A", "B")),
    "time last": ("A,B,Time\n" + table(*VOLTS, STEPS * 1e-8), ("A", "B")),
    "no header": (table(STEPS * 1e-8, *VOLTS, between="\t"), ("0", "1")),
    "quoted": ('"' + PLAIN.replace(",", '","').replace("\n", '"\r\n"')[:-1], ("A", "B")),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_volts_names_and_the_rate(tmp_path, name):
    text, channels = LAYOUTS[name]
    capture, volts = read(tmp_path, text)
    assert (capture.channels, capture.sample_rate_hz, capture.warnings) == (channels, 1e8, [])
    np.testing.assert_allclose(volts, VOLTS, atol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_encodings(tmp_path, encoding):
    capture, volts = read(tmp_path, GERMAN.replace("\n", "\r\n"), encoding)
    assert (capture.index("b"), capture.sample_rate_hz) == (1, 1e8)
    np.testing.assert_allclose(volts, VOLTS, atol=1e-6)


def test_a_jump_in_the_times_begins_a_record(tmp_path):
    capture, _ = read(tmp_path, "t,a\n" + table((STEPS + 500 * (STEPS >= 60)) * 1e-8, VOLTS[0]))
    assert (capture.segments, capture.sample_rate_hz) == ((range(60), range(60, 100)), 1e8)


def test_a_sample_beyond_the_range_is_taken_as_clipped(tmp_path):
    capture, volts = read(tmp_path, GERMAN + "1;∞;-∞\n")
    np.testing.assert_allclose(volts[:, -1], [VOLTS[0].max(), VOLTS[1].min()], atol=1e-6)
    assert "clipped" in capture.warnings[0]


def test_an_empty_cell_in_an_early_line_costs_no_sample(tmp_path):
    lines = PLAIN.splitlines(keepends=True)
    lines[2] = "-1.9e-07,,0\n"
    capture, volts = read(tmp_path, "".join(lines))
    assert (capture.samples, np.argwhere(np.isnan(volts)).tolist()) == (100, [[0, 1]])


def test_a_column_of_words_is_reported(tmp_path):
    capture, _ = read(tmp_path, PLAIN.replace("\n", " V\n").replace(") V", ")"))
    assert capture.channels == ("A",)
    assert capture.warnings == ["column 3 holds no plain numbers and is not read"]


def test_a_last_line_that_is_cut_short_is_left_out(tmp_path):
    capture, _ = read(tmp_path, PLAIN + "8e-07,0.1")
    assert capture.samples == 100
    assert "line, 102, is cut short" in capture.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "8e-07,overload,0\n", "line 102: 'overload' is not a number"),
        ("Time (fortnights),A\n" + table(STEPS / 7, VOLTS[0]), "unknown unit 'fortnights'"),
        ("t,a\n" + table(np.sin(STEPS), VOLTS[0]), "not evenly spaced"),
        (table(STEPS / 100, VOLTS[0]).replace(".", ","), "both between columns and as its decimal"),
        ("Dear reader,\nthese are words.\n", "no columns of numbers"),
    ],
    ids=["word", "unit", "times", "commas", "prose"],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("gap", [0, 5000])
def test_times_that_lose_a_digit_at_a_power_of_ten_have_no_gaps(tmp_path, gap):
    steps = np.arange(13_000)
    lines = (f"{time:.2e},0.1\n" for time in (steps + gap * (steps >= 6000)) * 1e-8)
    capture, _ = read(tmp_path, "t,a\n" + "".join(lines))
    assert [len(each) for each in capture.segments] == ([6000, 7000] if gap else [13_000])
    assert capture.sample_rate_hz == 1e8
