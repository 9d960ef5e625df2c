"""What recording programs say in a file's name."""

from __future__ import annotations

import re
from datetime import UTC, datetime
from pathlib import PurePath
from typing import NamedTuple

# URH counts the bits of I and Q together.
_FORMATS = {
    **{f".{name}": name for name in ("cu8", "cs8", "cs16", "cf32", "f32")},
    ".complex16u": "cu8",
    ".complex16s": "cs8",
    ".complex32u": "cu16",
    ".complex32s": "cs16",
    ".complex": "cf32",
    ".cfile": "cf32",
    ".fc32": "cf32",
    ".sc16": "cs16",
}
_SCALES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_GQRX = re.compile(r"gqrx_(\d{8}_\d{6})_(\d{1,12})_(\d{1,12})_fc", re.ASCII)
_URH = re.compile(r"-\d{8}_\d{6}-")
_UTC = re.compile(r"(?<!\d)(\d{8}_\d{6})z", re.ASCII)
_QUANTITY = re.compile(r"(?<![a-z\d])(\d{1,12}(?:\.\d{1,12})?)([kmg]?)(hz|sps|)(?![a-z\d])", re.ASCII)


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
    rate_hz = frequency_hz = None
    for digits, prefix, unit in _QUANTITY.findall(name):
        value = round(float(digits) * _SCALES[prefix], 3)
        if unit == "sps" or (prefix, unit) == ("k", ""):
            rate_hz = value
        elif unit == "hz" or prefix:
            frequency_hz = frequency_hz or value  # URH may add its bandwidth afterwards
    stamp = _UTC.search(name)
    return Hints(_FORMATS.get(PurePath(name).suffix), rate_hz, frequency_hz, _utc(stamp[1]) if stamp else None)


def _utc(stamp: str) -> datetime | None:
    try:
        return datetime.strptime(stamp, "%Y%m%d_%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        return None
