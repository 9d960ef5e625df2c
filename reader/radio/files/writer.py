"""Writes SigMF for --record. The pair is whole and valid at every moment, so a killed run leaves a good one."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from reader import __version__
from reader.errors import UsageError
from reader.radio.files.sigmf import DATA, EMITTER_KEY, META

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_CLOSING = b"\n]}\n"


class SigmfWriter:
    """Complex int16 from one or two antennas. Each retune, change of emitter and gap starts a capture.

    Calls block on the disk, so keep them off the radio's thread. A failure is a UsageError, and leaves what was
    written readable. An earlier recording of the same name is replaced.
    """

    def __init__(
        self,
        stem: str | os.PathLike[str],
        rate_hz: float,
        frequency_hz: float | None,
        antennas: int = 1,
        start_time: datetime | None = None,
    ) -> None:
        self.stem = os.fspath(stem).removesuffix(META).removesuffix(DATA)
        self._antennas = antennas
        self._tuning = (frequency_hz, 0)
        self._start_time = start_time
        self._written = self._lost = 0
        self._described: tuple[tuple[float | None, int], int] | None = None  # the last capture's tuning and losses
        opening = _opening(rate_hz, antennas)
        self._captures_end = len(opening)
        with self._reporting(), contextlib.ExitStack() as files:
            self._data = files.enter_context(open(self.stem + DATA, "wb", buffering=0))
            self._meta = files.enter_context(open(self.stem + META, "wb", buffering=0))
            self._put_meta(opening, 0)
            self._files = files.pop_all()

    def __enter__(self) -> SigmfWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, samples: NDArray[np.int16]) -> None:
        """`samples` has the shape (n, antennas, 2)."""
        if samples.dtype.name != "int16" or samples.shape[1:] != (self._antennas, 2):
            raise ValueError(f"samples must be int16 of shape (n, {self._antennas}, 2)")
        if not len(samples):
            return
        with self._reporting():
            if self._described != (self._tuning, self._lost):
                self._add_capture()
            data = samples.astype("<i2", order="C", copy=False).data.cast("B")
            while data:
                data = data[self._data.write(data) :]
        self._written += len(samples)

    def retune(self, frequency_hz: float | None, emitter: int = 0) -> None:
        """From the next sample on, this is the frequency, and the emitter that is lit."""
        self._tuning = (frequency_hz, emitter)

    def skip(self, lost_samples: int) -> None:
        self._lost += lost_samples

    def close(self) -> None:
        self._files.close()

    def _add_capture(self) -> None:
        frequency_hz, emitter = self._tuning
        capture: dict[str, object] = {
            "core:sample_start": self._written,
            "core:global_index": self._written + self._lost,
        }
        if frequency_hz:
            capture["core:frequency"] = frequency_hz
        if emitter:
            capture[EMITTER_KEY] = emitter
        if self._start_time and not self._described:
            capture["core:datetime"] = self._start_time.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        entry = (b",\n" if self._described else b"\n") + json.dumps(capture).encode()
        self._put_meta(entry, self._captures_end)
        self._captures_end += len(entry)
        self._described = (self._tuning, self._lost)

    def _put_meta(self, text: bytes, at: int) -> None:
        """Grows the file with blanks first. The real write then needs no space, so a full disk cannot tear it."""
        descriptor = self._meta.fileno()
        blanks = b" " * (len(text) + (0 if at else len(_CLOSING)))
        while blanks:
            blanks = blanks[os.pwrite(descriptor, blanks, os.fstat(descriptor).st_size) :]
        os.pwrite(descriptor, text + _CLOSING, at)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UsageError(
                f"cannot write the recording {self.stem}{DATA}: {error.strerror}. Free some space, or record elsewhere."
            ) from None


def _opening(rate_hz: float, antennas: int) -> bytes:
    """The metadata as far as its list of captures, which comes last so that it can grow in place."""
    description = {
        "core:datatype": "ci16_le",
        "core:sample_rate": rate_hz,
        "core:num_channels": antennas,
        "core:version": "1.0.0",
        "core:recorder": f"gen2reader {__version__}",
        "core:extensions": [{"name": "gen2reader", "version": "1.0.0", "optional": True}],
    }
    return f'{{"global": {json.dumps(description, indent=1)},\n"annotations": [],\n"captures": ['.encode()
