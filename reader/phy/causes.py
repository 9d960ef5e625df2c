"""Why a recording or a listener gave no reads, where the samples show it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from reader._ext.receiver.listener import Listener
from reader.phy.detectors import make_detector

_EDGE_S = 4e-6  # about as long as a command's edges take
_PIECE_SAMPLES = 1 << 15
_EAGER_PIECES, _LATER_ONE_IN = 64, 32  # a listener may hear nothing for days

DC_CORRECTION = (
    "A reader's commands are there, but its carrier has been taken out: DC correction does that to a carrier at the "
    "tuned frequency. Turn DC correction off, or tune 50 kHz or more to one side."
)
AC_COUPLING = (
    "A reader's commands are there, but its carrier has been taken out, by AC coupling or DC correction. "
    "Record with neither."
)


def late_acks(count: int, periods: float, blf_hz: float) -> str:
    return (
        f"{count} ACK{'s' * (count != 1)} came too late and drew no EPC: T2, from RN16 to ACK, was about "
        f"{periods / blf_hz * 1e6:.0f} us, and tags may give up after {20e6 / blf_hz:.0f} us. "
        "That reader needs a shorter round trip, or a lower link frequency."
    )


def wrong_guess(layout: str) -> str:
    return (
        f"No Gen2 command was heard, and the format, {layout}, was only a guess. Give --format (cu8, cs8, cs16, cf32 "
        "or cf64), and --antennas 2 if the file has two channels. Then check --rate."
    )


class RemovedCarrier:
    """Looks for commands whose carrier is missing: pulses that stand out from a level near zero."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._pieces = 0
        self.found = False

    def search(self, samples: NDArray[Any]) -> None:
        """Takes samples that gave no read."""
        for start in range(0, len(samples), _PIECE_SAMPLES):
            self._pieces += 1
            if not self.found and (self._pieces <= _EAGER_PIECES or self._pieces % _LATER_ONE_IN == 0):
                with np.errstate(all="ignore"):
                    piece = samples[start : start + _PIECE_SAMPLES]
                    levels = np.sort(abs(_first_antenna(piece[::31])))  # a glance rules out a carrier, and noise
                    self.found = 4 * levels[len(levels) // 2] < levels[-1] and self._has_commands(_first_antenna(piece))

    def _has_commands(self, signal: NDArray[Any]) -> bool:
        """A high-pass filter bends the pulses but leaves their edges, from which the envelope is built again."""
        lag = max(1, round(_EDGE_S * self._rate_hz))
        if len(signal) < 16 * lag:
            return False
        edges = signal[lag:] - signal[:-lag]
        steepest = edges[abs(edges).argmax()]
        along = (edges / steepest).real
        last_edge = np.maximum.accumulate(np.where(abs(along) > 0.45, np.arange(len(along)), 0))
        growth = abs(signal[lag:]) - abs(signal[:-lag])
        for sign in (1, -1):
            if growth[sign * along > 0.45].sum() <= 0:  # where there is a carrier, a pulse begins with a fall
                continue
            listener = Listener(self._rate_hz, 1, True, make_detector("single"), False, 1, 40e3)
            listener.push(np.where(sign * along[last_edge] > 0.45, 1000, 10000).astype(np.int16))
            if listener.stream.pie.commands:
                return True
        return False


def _first_antenna(samples: NDArray[Any]) -> NDArray[Any]:
    values: NDArray[Any] = (samples if samples.ndim == 1 else samples.reshape(len(samples), -1)[:, :2]).astype(
        np.float32, "C"
    )
    values = np.nan_to_num(values - np.float32(127.5 * (samples.dtype == np.uint8)), posinf=0, neginf=0)
    return values if samples.ndim == 1 else values.view(np.complex64)[:, 0]
