"""The radios of one reader: a receiver, and the emitters that light the room in turn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from reader.errors import UsageError
from reader.mac.turns import MAX_EMITTERS
from reader.radio.base import Radio
from reader.radio.opening import open_radio
from reader.radio.settings import RadioSettings

if TYPE_CHECKING:
    from reader.radio.simulated import SimulatedRoom


@dataclass(frozen=True)
class Rig:
    """How to open each radio, at first and again after a failure. With no emitters, the receiver also transmits."""

    open_receiver: Callable[[], Radio]
    open_emitters: Sequence[Callable[[], Radio]] = ()
    automatic_gain: bool = True
    lockstep: bool = False  # air time moves only as samples are read
    seed: int | None = None  # of the order of channels
    notes: list[str] = field(default_factory=list)  # the radios' remarks, until an inventory passes them on

    def __post_init__(self) -> None:
        if len(self.open_emitters) > MAX_EMITTERS:
            raise UsageError(f"A reader takes up to {MAX_EMITTERS} emitters, not {len(self.open_emitters)}.")


def hardware_rig(radio: str, emitters: Sequence[str] = (), settings: RadioSettings | None = None) -> Rig:
    """`radio` and `emitters` are what --radio and --emitter take."""
    if len(set(emitters)) < len(emitters):
        raise UsageError("The same --emitter is given twice. Tell radios apart by serial= or addr=.")
    settings = settings or RadioSettings()
    notes: list[str] = []
    for_emitters = settings.for_emitters(len(emitters) or 1)
    receiver = partial(open_radio, radio, for_emitters[0], notes.append)
    others = [partial(open_radio, args, own, notes.append) for args, own in zip(emitters, for_emitters, strict=False)]
    return Rig(receiver, others, settings.rx_gain_db is None, notes=notes)


def simulated_rig(room: SimulatedRoom, gain_db: float | None = None) -> Rig:
    def open_receiver() -> Radio:
        radio: Radio = room.open_radio()
        if gain_db is not None:
            radio.set_rx_gain_db(gain_db)
        return radio

    emitters = [partial(room.open_emitter, index) for index in range(room.settings.emitters)]
    return Rig(open_receiver, emitters, gain_db is None, lockstep=True, seed=room.settings.seed)
