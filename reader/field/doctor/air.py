"""What the air adds to the receiver's own noise, and which of it limits the range."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from reader.field.doctor.check import Check
from reader.phy.air import LIMITING_DB

EFFECTS = {
    "phase_noise": "the carrier's phase noise",
    "amplitude_noise": "the carrier's amplitude noise",
    "neighbour": "a transmitter on a nearby channel",
    "interference": "a transmitter on this channel",
    "lamp": "a flickering echo",
    "tone": "a steady tone",
    "bursts": "interference in bursts",
    "image": "the receiver's I/Q image",
    "clipping": "clipping",
}
_NO_LIMIT = "White noise or the power that reaches the tags sets the range. `survey --sweep` tells which."


def check_air(air: Mapping[str, Any]) -> Iterator[Check]:
    """`air` is that field of a summary."""
    if air:
        yield Check("noise_floor_dbc_hz", True, air["floor_dbc_hz"])
        for name in EFFECTS:
            found = sorted((each for each in air["effects"] if each["name"] == name), key=lambda each: -each["cost_db"])
            costly = bool(found) and found[0]["cost_db"] > LIMITING_DB
            advice = found[0]["advice"] if costly and name != air["limit"] else ""
            yield Check(name, not costly, "; ".join(map(_figures, found)) or "none", advice)
    yield check_limit(air)


def check_limit(air: Mapping[str, Any]) -> Check:
    if not air:
        return Check("range_limit", None, None, "No steady carrier was heard, so the air was not measured.")
    if not air["limit"]:
        return Check("range_limit", True, "none of these", _NO_LIMIT)
    worst = max(air["effects"], key=lambda each: (each["name"] == air["limit"], each["cost_db"]))
    return Check("range_limit", False, f"{EFFECTS[worst['name']]} ({worst['cost_db']:.0f} dB)", worst["advice"])


def _figures(effect: Mapping[str, Any]) -> str:
    place = f" at {effect['offset_hz'] / 1e3:+.0f} kHz" if "offset_hz" in effect else ""
    return f"{effect['level_db']:.0f} {effect['unit']}{place}, costs {effect['cost_db']:.1f} dB"
