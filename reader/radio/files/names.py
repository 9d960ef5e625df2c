"""What recording programs say in a file's name, or in a note beside it."""

from __future__ import annotations

import contextlib
import re
from datetime import UTC, datetime
from pathlib import Path, PurePath
from typing import NamedTuple

# URH counts the bits of I and Q together.
_FORMATS = {
    **{f".{name}": name for name in ("cu8", "cs8", "cs16", "cf32", "cf64", "f32", "f64")},
    ".sc8": "cs8",
    ".sc16": "cs16",
    ".fc32": "cf32",
    ".fc64": "cf64",
    ".complex16u": "cu8",
    ".complex16s": "cs8",
    ".complex32u": "cu16",
    ".complex32s": "cs16",
    ".complex": "cf32",
    ".cfile": "cf32",
    ".c8": "cs8",
    ".c16": "cs16",
}
_SCALES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_GQRX = re.compile(r"gqrx_(\d{8}_\d{6})_(\d{1,12})_(\d{1,12})_fc", re.ASCII)
_URH = re.compile(r"-\d{8}_\d{6}-")
_UTC = re.compile(r"(?<!\d)(\d{8}_\d{6})z", re.ASCII)
_OSMOCOM = re.compile(r"-([fs])(\d(?:\.\d{1,12})?e\+?\d\d?)(?!\d)", re.ASCII)
_QUANTITY = re.compile(r"(?<![a-z\d])(\d{1,12}(?:\.\d{1,12})?)([kmg]?)(hz|sps|sa?|)(?![a-z\d])", re.ASCII)
_PORTAPACK = re.compile(r"^\s*(center_frequency|sample_rate)\s*=\s*(\d{1,12})\s*$", re.ASCII | re.MULTILINE)
_MOST_BARE_RATE_HZ = 62e6  # "2M" is a rate, and "866M" is not
_LEAST_UHF_HZ = 300e6


class Hints(NamedTuple):
    format: str | None = None
    rate_hz: float | None = None
    frequency_hz: float | None = None
    time: datetime | None = None  # only where the name is known to be in UTC


def hints_from(file_name: str) -> Hints:
    name = file_name.lower()
    if found := _GQRX.search(name):
        return Hints("cf32", float(found[3]), float(found[2]), _utc(found[1]))
    if found := _URH.search(name):
        name = re.sub(r"(?<=\d)_(?=\d)", ".", name[found.end() :])
    rate_hz, frequency_hz = _quantities(name, in_capitals="MS" in file_name)
    if osmocom := dict(_OSMOCOM.findall(name)):
        rate_hz, frequency_hz = float(osmocom.get("s", 0)) or rate_hz, float(osmocom.get("f", 0)) or frequency_hz
    stamp = _UTC.search(name)
    return Hints(_FORMATS.get(PurePath(name).suffix), rate_hz, frequency_hz, _utc(stamp[1]) if stamp else None)


def hints_beside(path: Path) -> Hints:
    """From the .TXT that a PortaPack writes with each capture."""
    if path.suffix.lower() in (".c8", ".c16"):
        for suffix in (".TXT", ".txt"):
            with contextlib.suppress(OSError, ValueError), open(path.with_suffix(suffix), errors="replace") as note:
                said = {key: float(digits) for key, digits in _PORTAPACK.findall(note.read(4096))}
                return Hints(rate_hz=said.get("sample_rate"), frequency_hz=said.get("center_frequency"))
    return Hints()


def _quantities(name: str, in_capitals: bool) -> tuple[float | None, float | None]:
    """The rate and the frequency. A name may also give a link frequency, a bandwidth or a duration.

    So a number with a unit outranks a bare one, a larger rate a smaller, and a frequency in UHF any other.
    """
    rates: list[tuple[int, float]] = []
    frequencies: list[tuple[bool, bool, int, float]] = []
    for place, (digits, prefix, unit) in enumerate(_QUANTITY.findall(name)):
        value = round(float(digits) * _SCALES[prefix], 3)
        if unit == "hz" or (prefix and not unit and value > _MOST_BARE_RATE_HZ):
            frequencies.append((value >= _LEAST_UHF_HZ, bool(unit), -place, value))
        elif prefix + unit == "ms" and not in_capitals:  # more likely milliseconds
            continue
        elif unit == "sps" or prefix:
            rates.append((len(unit), value))
    return max(rates)[-1] if rates else None, max(frequencies)[-1] if frequencies else None


def _utc(stamp: str) -> datetime | None:
    try:
        return datetime.strptime(stamp, "%Y%m%d_%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        return None
