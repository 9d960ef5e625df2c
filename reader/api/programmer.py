"""`gen2reader tag`, for a program."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Generator, Sequence
from typing import Literal, Self

from reader.access import requests
from reader.access.encoding import Roll
from reader.access.requests import Request, Target, parse_password
from reader.access.session import Session
from reader.api.radios import LOG, Simulation, rig_for, settings_for
from reader.errors import UsageError
from reader.live.settings import InventorySettings
from reader.records import Access, Batch


class Programmer:
    """Reads, writes, locks and kills the tag that `epc` or `tid` names. Close it, or use it in a `with`.

    The radio opens with the first request and stays open, with the carrier off between requests.
    """

    def __init__(
        self,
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
        stop: threading.Event | None = None,
    ) -> None:
        plan = {"channels_hz": tuple(channels_hz), "dwell_s": dwell_s, "rest_s": rest_s}
        settings = settings_for(radio, region, frequency_hz, blf_hz, rate_hz=rate_hz, encoding=encoding, **plan)
        rig = rig_for(radio, emitters, gain_db, tx_gain_db)
        self._session = Session(settings, rig, stop or threading.Event(), _log_notes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._session.close()

    def read(
        self,
        bank: str,
        word: int = 0,
        words: int | None = None,
        *,
        epc: str | None = None,
        tid: str | None = None,
        password: str | None = None,
    ) -> Access:
        return self._perform(requests.read(bank, word, words, _parsed(password)), epc, tid)

    def write(
        self,
        bank: str,
        word: int,
        data: str,
        *,
        epc: str | None = None,
        tid: str | None = None,
        password: str | None = None,
    ) -> Access:
        return self._perform(requests.write(bank, word, data, _parsed(password)), epc, tid)

    def write_epc(
        self, new_epc: str, *, epc: str | None = None, tid: str | None = None, password: str | None = None
    ) -> Access:
        return self._perform(requests.write_epc(new_epc, _parsed(password)), epc, tid)

    def lock(
        self,
        field: str,
        state: str,
        *,
        epc: str | None = None,
        tid: str | None = None,
        password: str | None = None,
        yes: bool = False,
    ) -> Access:
        return self._perform(requests.lock(field, state, _parsed(password), yes), epc, tid)

    def kill(self, *, password: str, epc: str | None = None, tid: str | None = None, yes: bool = False) -> Access:
        return self._perform(requests.kill(_parsed(password), yes), epc, tid)

    def encode(
        self, path: str | os.PathLike[str], *, epc: str, password: str | None = None
    ) -> Generator[Access, None, None]:
        """Gives each tag that has `epc` the next EPC of the list, and yields its record."""
        with contextlib.closing(Roll(path, Target.named(epc, None), _parsed(password), LOG.info)) as roll:
            yield from roll.encode(self._open_session())

    def _perform(self, request: Request, epc: str | None, tid: str | None) -> Access:
        return self._open_session().perform(Target.named(epc, tid), request)

    def _open_session(self) -> Session:
        if self._session.ended:
            raise UsageError("This Programmer is closed, stopped, or its radio has failed. Make a new one.")
        return self._session


def _parsed(password: str | None) -> int:
    return parse_password(password, "password")


def _log_notes(batch: Batch) -> None:
    for note in batch.notes:
        LOG.info(note)
