"""What real air adds to the simulated room, by name."""

from __future__ import annotations

from typing import NamedTuple

from reader.errors import UsageError


class Effect(NamedTuple):
    alone: float  # its level when it is named without one
    among_all: float
    low: float
    high: float


# Levels are in dB against the median tag's step, unless they say otherwise.
EFFECTS = {
    "phase-noise": Effect(0, 0, -40, 20),  # dB against what was measured
    "leak": Effect(40, 35, 10, 60),
    "neighbour": Effect(25, 20, -40, 60),
    "same-channel": Effect(0, -12, -40, 60),
    "lora": Effect(20, 10, -40, 60),
    "tone": Effect(-6, -12, -40, 60),
    "lamp": Effect(6, -6, -40, 40),
    "bursts": Effect(20, 15, -40, 60),
    "image": Effect(-35, -38, -80, -10),  # dBc
    "clipping": Effect(3, -18, -50, 200),  # per cent over full scale, of the carrier alone
    "motion": Effect(5, 2, 0, 50),  # m/s
}
NEED_AN_OFFSET = {"image", "clipping"}  # they show only on a carrier that turns, as it does in a dongle
# The room's own leak is too weak to show the first two, and would be no stronger than the others.
_LEAKS_DB = {"phase-noise": 40.0, "image": 35.0, "neighbour": 35.0, "lora": 35.0}


def parse_effects(text: str) -> dict[str, float]:
    """Each effect's level, from a list such as `phase-noise,leak=45` or `all,lamp=10`."""
    levels: dict[str, float] = {}
    for item in text.lower().replace(",", " ").split():
        name, given, level = item.partition("=")
        if item == "all":
            levels = {name: effect.among_all for name, effect in EFFECTS.items()} | levels
        elif name in EFFECTS:
            levels[name] = _level(name, level) if given else EFFECTS[name].alone
        else:
            raise UsageError(f"The simulated air has no effect {item!r}. Name all, or any of {', '.join(EFFECTS)}.")
    if leaks_db := [_LEAKS_DB[name] for name in levels.keys() & _LEAKS_DB.keys()]:
        levels.setdefault("leak", max(leaks_db))
    return levels


def _level(name: str, text: str) -> float:
    effect = EFFECTS[name]
    try:
        if effect.low <= float(text) <= effect.high:
            return float(text)
    except ValueError:
        pass
    raise UsageError(f"The simulated {name} takes a number from {effect.low:g} to {effect.high:g}, not {text!r}.")
