"""`gen2reader decode` and `inventory`, for a program."""

from __future__ import annotations

import os
import threading
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Literal

from reader.access.requests import hex_words
from reader.api.radios import LOG, Simulation, rig_for, settings_for
from reader.decoding import Decoder, DecodeSettings
from reader.live.inventory import run_inventory
from reader.live.settings import InventorySettings
from reader.radio.files.opening import open_recording
from reader.records import Batch, Record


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
    with open_recording(
        path, rate_hz=rate_hz, format=format, frequency_hz=frequency_hz, antennas=antennas
    ) as recording:
        yield from _records(Decoder(recording, settings).batches(stop or threading.Event()))


def inventory(
    radio: str | Simulation,
    *,
    emitters: Sequence[str] = (),
    region: str | None = None,
    frequency_hz: float | None = None,
    channels_hz: Sequence[float] = (),
    dwell_s: float | None = None,
    rest_s: float | None = None,
    rate_hz: float = InventorySettings.rate_hz,
    gain_db: float | None = None,
    tx_gain_db: float | Sequence[float] | None = None,
    encoding: str = InventorySettings.encoding,
    blf_hz: float | Literal["auto"] = 40e3,
    session: int = InventorySettings.session,
    select: str | None = None,
    read_tid: bool = False,
    read_user: bool = False,
    mode: Literal["ack", "walk", "auto"] = "ack",
    known_epcs: Iterable[str] = (),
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
    settings = settings_for(
        radio,
        region,
        frequency_hz,
        blf_hz,
        channels_hz=tuple(channels_hz),
        dwell_s=dwell_s,
        rest_s=rest_s,
        rate_hz=rate_hz,
        encoding=encoding,
        mode=mode,
        known_tags=tuple((hex_words(epc, "Each of known_epcs"), None) for epc in known_epcs),
        read_user=read_user,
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
    rig = rig_for(radio, emitters, gain_db, tx_gain_db, mode)
    yield from _records(run_inventory(settings, rig, stop or threading.Event()))


def _records(batches: Iterator[Batch]) -> Iterator[Record]:
    try:
        for batch in batches:
            for note in batch.notes:
                LOG.info(note)
            yield from batch.records
    finally:
        if isinstance(batches, Generator):
            batches.close()
