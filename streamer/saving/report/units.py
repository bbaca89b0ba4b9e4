"""Numbers as a person reads them."""

from __future__ import annotations

import math

_PREFIXES = dict(zip(range(-6, 4), [*"afpnµm", "", *"kMG"], strict=True))
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, with an exponent only where it is very large or small."""
    size = abs(float(f"{value:.{digits}g}"))
    if size and not 1e-4 <= size < 1e9:
        return _minus(_scientific(value, digits))
    decimals = max(digits - 1 - math.floor(math.log10(size)), 0) if size else 0
    return _minus(f"{value:,.{decimals}f}")


def exact(value: float) -> str:
    """A round or a given number, without added zeros."""
    return _minus(f"{value + 0:,.10g}")


def with_error(value: float, sd: float | None, *, signed: bool = False) -> str:
    """To the decimals that its standard deviation leaves meaningful."""
    if not sd or not 1e-6 < sd < 1e6:
        return number(value)
    decimals = max(-math.floor(math.log10(sd / 3)), 0)
    rounded = round(value, decimals) + 0.0
    return _minus(f"{rounded:{'+' * (signed and rounded != 0)}.{decimals}f} ± {sd:.{decimals}f}")


def percent(share: float, digits: int = 3) -> str:
    return f"{number(100 * share, digits)} %"


def si(value: float, unit: str, *, given: bool = False) -> str:
    """With a prefix. A `given` value is not rounded."""
    size = abs(float(f"{value:.3g}"))
    power = math.floor(math.log10(size) / 3 + 1e-9) if 0 < size < math.inf else 0
    power = power if power in _PREFIXES else 0
    scaled = value / 1000.0**power
    return f"{exact(float(f'{scaled:.6g}')) if given else number(scaled)} {_PREFIXES[power]}{unit}"


def power_of_ten(value: float) -> str:
    """Of a value with one significant digit."""
    return _scientific(value, 1).removeprefix("1×")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def round_down(limit: float) -> float:
    """The largest of 1, 2, 5, 10, 20 and so on that is no more than `limit`."""
    decade = 10.0 ** math.floor(math.log10(limit))
    return decade * max((step for step in (2, 5) if step * decade <= limit), default=1)


def _scientific(value: float, digits: int) -> str:
    factor, _, power = f"{value:.{digits - 1}e}".partition("e")
    return f"{factor}×10{str(int(power)).translate(_RAISED)}" if power else factor


def _minus(text: str) -> str:
    return text.replace("-", "−")
