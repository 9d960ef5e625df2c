"""What the API's `radio` argument may be, and the settings that go with it."""

from __future__ import annotations

import dataclasses
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from reader.errors import UsageError
from reader.live.rig import Rig, hardware_rig, simulated_rig
from reader.live.settings import InventorySettings, simulated_tuning
from reader.radio.settings import RadioSettings
from reader.radio.simulated import SimulatedRoom
from reader.sim.settings import MAX_EMITTERS, MAX_TAGS, RoomSettings

LOG = logging.getLogger("gen2reader")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Simulation:
    """The built-in room, which `inventory` and `Programmer` take in place of a radio."""

    tags: int = RoomSettings.tags
    seed: int = RoomSettings.seed
    emitters: int = RoomSettings.emitters
    realtime: bool = False
    radio: str = RoomSettings.radio
    air: str = ""
    blanks: int = 0
    visit_s: float = 0.0
    memory_file: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        limits = {"tags": MAX_TAGS, "seed": 2**64 - 1, "emitters": MAX_EMITTERS, "blanks": self.tags, "visit_s": 1e6}
        for name, most in limits.items():
            if not 0 <= getattr(self, name) <= most:
                raise UsageError(f"{name} must be from 0 to {most}, not {getattr(self, name)}.")
        self._room()

    def _room(self) -> RoomSettings:
        memory_file = None if self.memory_file is None else Path(self.memory_file)
        return RoomSettings(**vars(self) | {"memory_file": memory_file})


def settings_for(
    radio: str | Simulation,
    region: str | None,
    frequency_hz: float | None,
    blf_hz: float | Literal["auto"],
    **others: Any,
) -> InventorySettings:
    if isinstance(radio, Simulation):
        region, frequency_hz = simulated_tuning(region, frequency_hz)
    blf = None if isinstance(blf_hz, str) and blf_hz == "auto" else float(blf_hz)
    return InventorySettings(region=region, frequency_hz=frequency_hz, blf_hz=blf, **others)


def rig_for(
    radio: str | Simulation,
    emitters: Sequence[str],
    gain_db: float | None,
    tx_gain_db: float | Sequence[float] | None,
    mode: str = "ack",
) -> Rig:
    if isinstance(emitters, str):
        raise UsageError(f"emitters is a list of radios: write [{emitters!r}].")
    if isinstance(radio, Simulation):
        if emitters:
            raise UsageError("A Simulation has emitters of its own: write Simulation(emitters=N).")
        return simulated_rig(SimulatedRoom(radio._room()), gain_db)
    for_all, for_each = (None, tuple(tx_gain_db)) if isinstance(tx_gain_db, Sequence) else (tx_gain_db, ())
    settings = RadioSettings(gain_db, for_all, emitter_gains_db=for_each, low_latency=mode != "walk")
    return hardware_rig(radio, emitters, settings)
