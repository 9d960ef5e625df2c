"""One open SoapySDR device: its handle, and its driver's words put to the user."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

from reader._ext.drivers import log as driver_log
from reader.errors import RadioError, ReaderError
from reader.radio.priority import DRIVER_PRIORITY, raised
from reader.radio.settings import Note
from reader.radio.soapy_drivers import driver_named, install_advice
from reader.radio.soapy_library import SoapyError, kwargs, library

CLOSE_S = 10.0
LOG_DELAY_S = 0.1  # UHD logs through a thread of its own
MOST_REMARKS = 32


class Device:
    def __init__(self, args: dict[str, str], note: Note) -> None:
        self.name = ",".join(f"{key}={value}" for key, value in args.items())
        self.library = library()
        self.driver_name = args["driver"]
        self._note = note
        self._said: set[str] = set()
        with raised(DRIVER_PRIORITY):  # for the threads that the driver starts
            family = self._uhd_family(args) if self.driver_name == "uhd" else ""
            self.driver = driver_named(self.driver_name, family)
            self.args = self.driver.device_args | args
            self._handle = self._make()

    @property
    def handle(self) -> int:
        if not self._handle:
            raise RadioError(f"{self.name} is closed. Open it again.")
        return self._handle

    def call(self, name: str, *arguments: object) -> Any:
        return self.library.call(name, self.handle, *arguments)

    def text(self, name: str, *arguments: object) -> str:
        return self.library.text(name, self.handle, *arguments)

    def texts(self, name: str, *arguments: object) -> list[str]:
        return self.library.texts(name, self.handle, *arguments)

    def close(self, last_calls: Sequence[tuple[Any, ...]]) -> None:
        """A driver may wait for ever on a radio that has gone. It is then left to wait."""
        handle, self._handle = self._handle, 0
        if handle:
            closing = threading.Thread(target=self._release, args=(handle, last_calls), name="closing", daemon=True)
            closing.start()
            closing.join(CLOSE_S)
            self._pass_on_warnings()

    @contextlib.contextmanager
    def trying(self, action: str, kind: type[ReaderError] = RadioError, remedy: str = "") -> Iterator[None]:
        try:
            yield
        except SoapyError as error:
            raise kind(f"{self.name} cannot {action}: {error}. {remedy or self.driver.advice_on(str(error))}") from None
        finally:
            self._pass_on_warnings()

    def say(self, remark: str) -> None:
        """Each remark once, and only so many, for a driver may repeat itself on every hop."""
        if remark not in self._said and len(self._said) < MOST_REMARKS:
            self._said.add(remark)
            self._note(f"{self.driver_name}: {remark.removeprefix(self.driver_name + ': ')}")

    def _pass_on_warnings(self) -> None:
        for warning in driver_log.take():
            self.say(warning)

    def _uhd_family(self, args: dict[str, str]) -> str:
        """It decides arguments that are read only as the device opens."""
        found = [args] if "type" in args else self.library.enumerate(args)
        return found[0].get("type", "") if found else ""

    def _make(self) -> int:
        try:
            return int(self.library.call("make", kwargs(self.args)))
        except SoapyError as error:
            time.sleep(LOG_DELAY_S)
            cause = "; ".join(dict.fromkeys([str(error), *driver_log.take()[:3]])).rstrip(
                "."
            )  # some drivers only log why
            if "make() no match" not in cause:
                raise RadioError(f"Cannot open {self.name}: {cause}. {self.driver.advice_on(cause)}") from None
            raise RadioError(
                f"SoapySDR has no driver named {self.driver_name!r} ({cause}; modules: "
                f"{', '.join(self.library.modules()) or 'none'}). Check the spelling. "
                f"{install_advice(self.driver_name)}"
            ) from None

    def _release(self, handle: int, calls: Sequence[tuple[Any, ...]]) -> None:
        for name, *arguments in [*calls, ("unmake",)]:
            with contextlib.suppress(SoapyError):  # an unplugged radio refuses, but must still be released
                self.library.call(name, handle, *arguments)
