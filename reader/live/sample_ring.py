"""--record, in two halves: the radio's thread fills a ring, and another thread copies from it to the disk."""

from __future__ import annotations

from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np

from reader.radio.files.writer import SigmfWriter

RING_BYTES = 24 << 20
PIECE_SAMPLES = 1 << 16
IN_FLIGHT_SAMPLES = 1 << 13  # these may be in the ring already, and not yet counted


class SampleRing:
    """If the disk falls a whole ring behind, the recording gets a gap, and `dropped_samples` counts it."""

    def __init__(self, stem: str, rate_hz: float, frequency_hz: float, antennas: int) -> None:
        self._writer = SigmfWriter(stem, rate_hz, frequency_hz, antennas, datetime.now(UTC))
        # Filled, so that the radio's thread meets no page fault.
        self.samples = np.full((RING_BYTES // (4 * antennas), antennas, 2), 0, np.int16)
        self._saved = 0
        self.dropped_samples = 0

    def save(self, until: int, frequency_hz: float, emitter: int, received: Callable[[], int]) -> None:
        """Write the samples before the one numbered `until`. `received` tells how far the ring has been filled."""
        self._writer.retune(frequency_hz, emitter)
        while self._saved < until:
            at = self._saved % len(self.samples)
            piece = self.samples[at : at + min(until - self._saved, PIECE_SAMPLES)].copy()
            if received() + IN_FLIGHT_SAMPLES - self._saved <= len(self.samples):
                self._writer.write(piece)
            else:
                self._writer.skip(len(piece))
                self.dropped_samples += len(piece)
            self._saved += len(piece)

    def close(self) -> None:
        self._writer.close()
