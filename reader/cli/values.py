"""The types of option values, for argparse. Each refuses what is absurd, and says what it wants."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable

_QUANTITY = re.compile(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*([a-z/]*)\s*", re.IGNORECASE | re.ASCII)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_HERTZ = {prefix + unit: scale for prefix, scale in _PREFIXES.items() for unit in ("", "hz", "sps", "s/s")}
_TIME_UNITS = {
    unit: seconds
    for units, seconds in {
        "ms": 1e-3,
        "s sec secs second seconds": 1.0,
        "m min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": 86400.0,
        "w week weeks": 7 * 86400.0,
        "y year years": 365.25 * 86400,
    }.items()
    for unit in units.split()
}
_SECONDS = {"": 1.0, "k": 1e3, **_TIME_UNITS}
_TIMES = "200ms, 30m, 12h, 30d or 1y"


def _quantity(text: str, units: dict[str, float], wanted: str) -> float:
    found = _QUANTITY.fullmatch(text)
    try:
        # Rounded, so that 866.3M is 866300000 exactly.
        value = float(f"{float(found[1]) * units[found[2].lower()]:.15g}") if found else math.nan
    except (KeyError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not {wanted}")
    return value


def _positive(value: float, text: str) -> float:
    if value <= 0:
        raise ArgumentTypeError(f"{text!r} must be more than 0")
    return value


def number(text: str) -> float:
    """Any finite number, with an optional k, M or G."""
    return _quantity(text, _PREFIXES, "a number")


def hertz(text: str) -> float:
    """A frequency or a sample rate: 866.3M, 40k, 2e6, 2MS/s."""
    return _positive(_quantity(text, _HERTZ, "a frequency such as 866.3M, 40k or 2e6"), text)


def seconds(text: str, *, may_be_zero: bool = False) -> float:
    """A length of time: 2.5, 200ms, 30m, 12h, 30d, 1y."""
    value = _quantity(text, _SECONDS, f"a time such as 2.5 (seconds), {_TIMES}")
    return value if may_be_zero and value == 0 else _positive(value, text)


def seconds_with_unit(text: str) -> float:
    """For where a bare 30 is as likely to mean days as seconds."""
    return _positive(_quantity(text, _TIME_UNITS, f"a time with its unit, such as {_TIMES}"), text)


def spelled_as(choices: Iterable[str]) -> Callable[[str], str]:
    """Gives the choice that differs only in case, as `etsi` for `ETSI`. Other text is left for the caller to refuse."""
    spellings = {choice.casefold(): choice for choice in choices}
    return lambda text: spellings.get(text.strip().casefold(), text)


def number_in(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        value = number(text)
        if not low <= value <= high:
            raise ArgumentTypeError(f"{text!r} is outside {low:.10g} to {high:.10g}")
        return value

    return parse


def integer_in(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        value = int(text) if text.isdecimal() and len(text) < 100 else number(text)
        if value != int(value) or not low <= value <= high:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return int(value)

    return parse


def blf(text: str) -> float:
    """A backscatter link frequency."""
    value = hertz(text)
    if not 40e3 <= value <= 640e3:
        raise ArgumentTypeError(f"{text!r} is outside Gen2's 40k to 640k")
    return value


def hex_digits(text: str) -> str:
    """Upper-case hex. A leading 0x, and spaces, colons and dashes between digits, are dropped."""
    digits = re.sub(r"^0X|[\s:-]", "", text.strip().upper())
    if not re.fullmatch(r"[0-9A-F]+", digits):
        raise ArgumentTypeError(f"{text!r} is not hex digits")
    return digits
