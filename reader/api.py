"""The functions of the public API. Import them from `reader`."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from reader.decoding import Decoder, DecodeSettings
from reader.errors import UsageError
from reader.live.inventory import run_inventory
from reader.live.rig import Rig, hardware_rig, simulated_rig
from reader.live.settings import InventorySettings, simulated_tuning
from reader.radio.files.opening import open_recording
from reader.radio.settings import RadioSettings
from reader.radio.simulated import SimulatedRoom
from reader.records import Batch, Record
from reader.sim.settings import MAX_EMITTERS, MAX_TAGS, RoomSettings

_LOG = logging.getLogger("gen2reader")


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The built-in room, which `inventory` takes in place of a radio."""

    tags: int = RoomSettings.tags
    seed: int = RoomSettings.seed
    emitters: int = RoomSettings.emitters
    realtime: bool = False

    def __post_init__(self) -> None:
        for name, most in (("tags", MAX_TAGS), ("seed", 2**64 - 1), ("emitters", MAX_EMITTERS)):
            if not 0 <= getattr(self, name) <= most:
                raise UsageError(f"{name} must be from 0 to {most}, not {getattr(self, name)}.")


def decode(
    path: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    format: str | None = None,
    frequency_hz: float | None = None,
    encoding: str | None = None,
    blf_hz: float | None = None,
    antennas: int = 1,
    detector: str = "auto",
    frames: bool = False,
    station: str | None = None,
    stop: threading.Event | None = None,
) -> Generator[Record, None, None]:
    """The records of a recording, and last its Summary, as `gen2reader decode` prints them."""
    settings = DecodeSettings(antennas, detector, frames, encoding, blf_hz, station or os.uname().nodename)
    with open_recording(path, rate_hz=rate_hz, format=format, frequency_hz=frequency_hz) as recording:
        yield from _records(Decoder(recording, settings).batches(stop or threading.Event()))


def inventory(
    radio: str | Simulation,
    *,
    emitters: Sequence[str] = (),
    region: str | None = None,
    frequency_hz: float | None = None,
    rate_hz: float = InventorySettings.rate_hz,
    gain_db: float | None = None,
    tx_gain_db: float | None = None,
    encoding: str = InventorySettings.encoding,
    blf_hz: float | Literal["auto"] = 40e3,
    session: int = InventorySettings.session,
    select: str | None = None,
    read_tid: bool = False,
    once: bool = False,
    duration_s: float | None = None,
    record: str | os.PathLike[str] | None = None,
    antennas: int = 1,
    detector: str = "auto",
    frames: bool = False,
    station: str | None = None,
    stop: threading.Event | None = None,
) -> Generator[Record, None, None]:
    """Reads tags, and yields the records that `gen2reader inventory` prints. Closing it turns the carrier off."""
    if isinstance(radio, Simulation):
        region, frequency_hz = simulated_tuning(region, frequency_hz)
    settings = InventorySettings(
        region=region,
        frequency_hz=frequency_hz,
        rate_hz=rate_hz,
        encoding=encoding,
        blf_hz=None if isinstance(blf_hz, str) and blf_hz == "auto" else float(blf_hz),
        session=session,
        select=select,
        read_tid=read_tid,
        once=once,
        duration_s=duration_s,
        record=None if record is None else os.fspath(record),
        antennas=antennas,
        detector=detector,
        frames=frames,
        station=station or os.uname().nodename,
    )
    rig = _rig(radio, emitters, RadioSettings(gain_db, tx_gain_db))
    yield from _records(run_inventory(settings, rig, stop or threading.Event()))


def _rig(radio: str | Simulation, emitters: Sequence[str], settings: RadioSettings) -> Rig:
    if isinstance(emitters, str):
        raise UsageError(f"emitters is a list of radios: write [{emitters!r}].")
    if not isinstance(radio, Simulation):
        return hardware_rig(radio, emitters, settings)
    if emitters:
        raise UsageError("A Simulation has emitters of its own: write Simulation(emitters=N).")
    room = RoomSettings(tags=radio.tags, seed=radio.seed, emitters=radio.emitters, realtime=radio.realtime)
    return simulated_rig(SimulatedRoom(room), settings.rx_gain_db)


def _records(batches: Iterator[Batch]) -> Iterator[Record]:
    try:
        for batch in batches:
            for note in batch.notes:
                _LOG.info(note)
            yield from batch.records
    finally:
        if isinstance(batches, Generator):
            batches.close()
