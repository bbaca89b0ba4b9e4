"""`beamtrack bounds`: what precision a scan can give, and what a wanted precision needs."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from estimators.options import Options, help_on
from estimators.units import amperes, particles_in
from streamer.cli.flags import values
from streamer.errors import UserError

if TYPE_CHECKING:
    from estimators.planning import Need, Precision

_EXAMPLE = "beamtrack bounds --eta 3 --current-pa 1.6 --dwell 2e-6 --sample-rate 100e6"
_CASES = {
    "pixel": "one pixel, both unknown",
    "pixel_other_known": "one pixel, the other known",
    "continuous": "one pixel in continuous time, both unknown",
    "continuous_other_known": "one pixel in continuous time, the other known",
    "filter": "beam tracked live (filter)",
    "smoother": "beam tracked over the frame (smoother)",
}
_GOALS = {"pixel": "from one pixel alone", "smoother": "with the beam tracked over the frame"}
# Wider than any instrument, and narrow enough that no square or quotient overflows.
_SMALLEST, _LARGEST = 1e-6, 1e12


class _Plan(NamedTuple):
    """What is known of the planned scan. `rate` is particles per sub-acquisition."""

    eta: float
    dose: float | None
    n: int | None
    rate: float | None
    dwell_us: float | None
    particles_per_us: float | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"Example: {_EXAMPLE} --eta-precision 5%"
    scan = parser.add_argument_group("the scan (with no n and no sample rate: continuous time)")
    text = "electrons detected per particle"
    scan.add_argument("--eta", "--yield", type=_positive, required=True, metavar="X", help=text)
    for direct, kind, text, physical, unit in (
        ("--dose", _positive, "particles per visit", "--current-pa", "beam current in picoamperes"),
        ("--n", _samples, "sub-acquisitions per visit", "--sample-rate", "samples per second"),
    ):
        either = scan.add_mutually_exclusive_group()
        either.add_argument(direct, type=kind, metavar="X", help=text)
        either.add_argument(physical, type=_positive, metavar="X", help=unit)
    dwell = partial(scan.add_mutually_exclusive_group().add_argument, dest="dwell_us")
    dwell("--dwell", type=_in_microseconds, metavar="SECONDS", help="time per visit")
    dwell("--dwell-us", type=_positive, metavar="X", help="the same in microseconds")
    beam = parser.add_argument_group("beam model, for the tracked bounds")
    for name in ("correlation", "variation"):
        default, text = getattr(Options, name), help_on(name)
        beam.add_argument(f"--{name}", type=float, default=default, metavar="X", help=text)
    wanted = parser.add_argument_group("wanted precision: one standard deviation, as 0.05 or 5%")
    wanted.add_argument("--eta-precision", type=_share, metavar="P", help="on the yield")
    wanted.add_argument("--lam-precision", type=_share, metavar="P", help="on the dose")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def run(args: argparse.Namespace) -> int:
    scan = _scan_from(args)
    wanted = {name: p for name in ("eta", "lam") if (p := getattr(args, f"{name}_precision"))}
    if scan.dose is None and not wanted:
        raise UserError(
            "give --dose, or --current-pa with --dwell, to see the precision, or give "
            f"--eta-precision or --lam-precision to see the dose. Example: {_EXAMPLE}"
        )
    try:
        beam = Options(correlation=args.correlation, variation=args.variation)
        if beam.variation > _LARGEST:
            raise ValueError(f"variation must be at most {_LARGEST:g}, not {beam.variation:g}")
        report = _report(scan, beam, wanted)
    except ValueError as error:
        raise UserError(str(error)) from None
    print(json.dumps(report, indent=2) if args.json else "\n".join(_lines(report)))
    return 0


def _scan_from(args: argparse.Namespace) -> _Plan:

    dose, n, dwell = args.dose, args.n, args.dwell_us
    flux = args.current_pa and particles_in(1e-6, args.current_pa * 1e-12)
    if flux and n and not dwell:
        raise UserError("--current-pa with --n needs --dwell; or give --sample-rate, not --n")
    dose = flux * dwell if flux and dwell else dose
    flux = dose / dwell if dose and dwell else flux
    rate = None
    if args.sample_rate and dwell:
        # A sample cut short by the end of the dwell is lost. The margin forgives rounding.
        n = math.floor(args.sample_rate * dwell * 1e-6 * (1 + 1e-9))
        if n < 2:
            raise UserError(
                f"{args.sample_rate:g} samples per second give fewer than 2 in {dwell:g} us: "
                "--sample-rate counts per second, so 100 MS/s is 100e6"
            )
    elif args.sample_rate and flux:
        rate = flux * 1e6 / args.sample_rate
    elif args.sample_rate:
        raise UserError("--sample-rate needs --dwell or --current-pa; or give --n instead")
    return _Plan(args.eta, dose, n, dose / n if dose and n else rate, dwell, flux)


def _report(scan: _Plan, beam: Options, wanted: dict[str, float]) -> dict[str, Any]:
    from estimators.bounds import alpha
    from estimators.planning import single_pixel, tracked

    cases: dict[str, Callable[[float, int | None], Precision]] = {
        "pixel": partial(single_pixel, scan.eta),
        "pixel_other_known": partial(single_pixel, scan.eta, other_known=True),
        "continuous": lambda dose, _: single_pixel(scan.eta, dose, None),
        "continuous_other_known": lambda dose, _: single_pixel(
            scan.eta, dose, None, other_known=True
        ),
        "filter": partial(tracked, scan.eta, beam=beam, causal=True),
        "smoother": partial(tracked, scan.eta, beam=beam, causal=False),
    }
    return {
        "eta": scan.eta,
        "dose": scan.dose,
        "n": scan.n,
        "alpha": float(alpha(scan.eta)),
        "precision": {
            name: case(scan.dose, scan.n)._asdict() for name, case in cases.items() if scan.dose
        },
        "needs": [
            {"on": on, "wanted": precision, "case": name, **need}
            for on, precision in wanted.items()
            for name in _GOALS
            for need in (
                [{"change": "nothing", "precision": beam.variation, "reached": True}]
                if (on, name) == ("lam", "smoother") and precision >= beam.variation
                else _needs(scan, cases[name], on, precision)
            )
        ],
    }


def _needs(
    scan: _Plan, case: Callable[[float, int | None], Precision], on: str, wanted: float
) -> Iterator[dict[str, Any]]:
    """Change one setting at a time, and say what it becomes on the instrument where possible."""
    from estimators.planning import Goal

    def entry(change: str, need: Need, **setting: float | None) -> dict[str, Any]:
        return {"change": change, **need._asdict(), **{k: v for k, v in setting.items() if v}}

    goal = Goal(lambda dose, n: getattr(case(dose, n), on), wanted)
    flux, dwell = scan.particles_per_us, scan.dwell_us
    if scan.rate or not scan.n:
        need = goal.by_dwell(scan.rate) if scan.rate else goal.by_dose()
        yield entry("dwell", need, dwell_us=flux and need.dose / flux)
    if scan.n:
        need = goal.by_current(scan.n)
        current = dwell and amperes(need.dose, dwell * 1e-6) * 1e12
        yield entry("current", need, current_pa=current)
    if scan.dose:
        need = goal.by_sampling(scan.dose)
        yield entry("sampling", need, sample_rate=dwell and need.n and need.n / dwell * 1e6)


def _lines(report: dict[str, Any]) -> Iterator[str]:
    eta, dose, n = report["eta"], report["dose"], report["n"]
    facts = [f"eta {eta:g}", dose and f"dose {dose:.4g} particles per visit", n and f"n {n}"]
    yield f"{', '.join(filter(None, facts))}, alpha(eta) {report['alpha']:.4g}"
    if dose:
        yield f"\n{'Best precision (one standard deviation)':<49}{'eta':<22}lam"
    for name, found in report["precision"].items():
        if n or not name.startswith("pixel"):
            on_eta = f"{found['eta'] * eta:.4g} ({_percent(found['eta'])})"
            on_lam = f"{found['lam'] * dose:.4g} ({_percent(found['lam'])})"
            yield f"  {_CASES[name]:<47}{on_eta:<22}{on_lam}"
    heading = None
    for need in report["needs"]:
        title = f"\nFor {_percent(need['wanted'])} on {need['on']}, {_GOALS[need['case']]}, change"
        if title != heading:
            yield (heading := title)
        if need["change"] == "nothing":
            yield f"  nothing: the beam itself varies by only {_percent(need['precision'])}"
        else:
            yield f"  the {need['change'] + ':':<10}{_advice(need)}"


def _advice(need: dict[str, Any]) -> str:
    n = "in continuous time" if need["n"] is None else f"with n {need['n']}"
    settings = f"dose {need['dose']:.4g} {n}"
    for name, scale, unit in (
        ("dwell_us", 1, "us"),
        ("current_pa", 1, "pA"),
        ("sample_rate", 1e-6, "MS/s"),
    ):
        if name in need:
            settings += f" ({need[name] * scale:.4g} {unit})"
    if need["reached"]:
        return settings
    return f"not enough; at best {_percent(need['precision'])}, at {settings}"


def _percent(share: float) -> str:
    return f"{100 * share:.3g} %" if share < 9.99 else f"{100 * share:.0f} %"


def _positive(text: str) -> float:
    wanted = f"a number from {_SMALLEST:g} to {_LARGEST:g}"
    return values.number(text, lambda value: _SMALLEST <= value <= _LARGEST, wanted)


def _in_microseconds(text: str) -> float:
    low, high = _SMALLEST * 1e-6, _LARGEST * 1e-6
    wanted = f"a time in seconds from {low:g} to {high:g}"
    return float(f"{values.number(text, lambda value: low <= value <= high, wanted) * 1e6:.15g}")


def _samples(text: str) -> int:
    value = _positive(text)
    if value < 2 or value % 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 2")
    return int(value)


def _share(text: str) -> float:
    if text.endswith("%"):
        return _positive(text[:-1]) / 100
    if (value := _positive(text)) >= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not below 1: for a percentage write {text}%")
    return value
