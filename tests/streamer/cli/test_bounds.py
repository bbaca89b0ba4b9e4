import json

import pytest

from estimators import bounds
from streamer.cli import main

SCAN = "--eta 3 --current-pa 1.6 --dwell-us 2 --sample-rate 100e6"


@pytest.fixture
def run(capsys):
    def run(arguments):
        try:
            status = main(["bounds", *arguments.split()])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def report(run):
    def report(arguments):
        status, out, err = run(f"{arguments} --json")
        assert (status, err) == (0, "")
        return json.loads(out, parse_constant=pytest.fail)

    return report


def test_instrument_settings_give_the_bounds_of_their_dose_and_n(report):
    found = report(SCAN)
    assert (found["dose"], found["n"]) == pytest.approx((1.6 * 2 * 6.2415, 200), rel=1e-4)
    bound = bounds.cramer_rao(3, found["dose"], n=200)
    expected = {"eta": bound.eta**0.5 / 3, "lam": bound.lam**0.5 / found["dose"]}
    assert found["precision"]["pixel"] == pytest.approx(expected)
    on_lam = [found["precision"][case]["lam"] for case in ("smoother", "filter", "continuous")]
    assert on_lam == sorted(on_lam)


@pytest.mark.parametrize(("on", "wanted"), [("eta", 0.145), ("lam", 0.0324)])
def test_following_the_advice_gives_the_precision(report, on, wanted):
    needs = [n for n in report(f"{SCAN} --{on}-precision {wanted}")["needs"] if n["reached"]]
    assert {need["change"] for need in needs} == {"dwell", "current", "sampling"}
    for need in needs:
        settings = {"current_pa": 1.6, "dwell_us": 2, "sample_rate": 100e6}
        flags = [f"--{k.replace('_', '-')} {need.get(k, v)}" for k, v in settings.items()]
        found = report(f"--eta 3 {' '.join(flags)}")["precision"][need["case"]][on]
        assert found == pytest.approx(need["precision"], rel=1e-6)
        assert need["precision"] <= wanted


def test_a_precision_looser_than_the_beams_drift_needs_nothing(run, report):
    arguments = f"{SCAN} --lam-precision 25%"
    assert [need["change"] for need in report(arguments)["needs"]][3:] == ["nothing"]
    assert "nothing: the beam itself varies by only 20 %" in run(arguments)[1]


def test_the_text_says_what_cannot_be_reached(run):
    status, out, _ = run(f"{SCAN} --eta-precision 5%")
    assert status == 0
    assert "0.455 (15.2 %)" in out
    assert "the dwell:    dose 183.8 with n 1841 (18.41 us)" in out
    assert "the sampling: not enough; at best 14.1 %" in out


@pytest.mark.parametrize(
    "arguments",
    [
        "--eta 3 --eta-precision 5%",
        "--eta 3 --n 100 --lam-precision 5%",
        "--eta 3 --current-pa 1 --sample-rate 1e8 --eta-precision 5%",
        "--eta 3 --dose 20 --variation 0 --correlation 0 --lam-precision 1%",
        "--eta 1e-6 --dose 1e-6 --n 2 --eta-precision 1e-6",
        "--eta 100 --dose 1e12 --lam-precision 1e-6",
    ],
)
def test_answers_partial_and_extreme_questions(run, report, arguments):
    assert report(arguments)["needs"]
    assert "change" in run(arguments)[1]


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ("--dose 20", "--eta"),
        ("--eta 3", "give --dose"),
        ("--eta nan --dose 20", "not a number"),
        ("--eta 3 --dose 20 --n 1", "at least 2"),
        ("--eta 3 --dose 20 --current-pa 1", "not allowed with"),
        ("--eta 3 --dose 20 --sample-rate 1e8", "--dwell"),
        ("--eta 3 --current-pa 1 --n 100", "--dwell"),
        ("--eta 3 --current-pa 1 --dwell-us 2 --sample-rate 100", "100e6"),
        ("--eta 3 --eta-precision 5", "write 5%"),
        ("--eta 3 --dose 20 --correlation 1", "below 1"),
        ("--eta 3 --dose 1e6 --n 2", "raise n"),
    ],
)
def test_bad_use_gets_one_line(run, arguments, cure):
    status, out, err = run(arguments)
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert cure in err
