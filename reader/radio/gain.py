"""The one rule by which a receiver's gain sets itself."""

from __future__ import annotations

import math

from reader.radio.base import Radio

# Peaks are the largest |I| or |Q|, as a fraction of full scale.
CLIPPED_PEAK = 0.98
HIGH_PEAK = 0.85
TARGET_PEAK = 0.6
LOW_PEAK = 0.3
CLIPPED_STEP_DB = -9.0  # a clipped peak does not tell how far over it is
LARGEST_RISE_DB = 12.0


def gain_step_db(peak: float) -> float:
    """The change that would bring this peak near the target; 0 where it is near enough."""
    if peak >= CLIPPED_PEAK:
        return CLIPPED_STEP_DB
    if LOW_PEAK <= peak <= HIGH_PEAK:
        return 0.0
    return min(LARGEST_RISE_DB, 20 * math.log10(TARGET_PEAK / max(peak, 1e-6)))


class GainControl:
    """Lowers the gain at once, and raises it only after `patience_s` of low peaks. Call it where no reply is due."""

    def __init__(self, radio: Radio, automatic: bool, patience_s: float = 0.0) -> None:
        self._radio, self._automatic, self.patience_s = radio, automatic, patience_s
        self._low_db, self._high_db = radio.rx_gain_range_db()
        self._asked_db = self.gain_db = radio.rx_gain_db()
        self._held_peak, self._held_since_s = 0.0, math.inf
        self._warned = False
        self._notes: list[str] = []

    def update(self, peak: float, air_s: float) -> bool:
        """Takes the peak of the samples heard since the last call. True if the gain changed."""
        self._held_peak, self._held_since_s = max(self._held_peak, peak), min(self._held_since_s, air_s)
        step_db = gain_step_db(self._held_peak)
        if step_db > 0 and air_s - self._held_since_s < self.patience_s:
            return False
        self._held_peak, self._held_since_s = 0.0, air_s
        wanted_db = min(max(self._asked_db + step_db, self._low_db), self._high_db)
        if step_db and self._automatic and wanted_db != self._asked_db:
            self._radio.set_rx_gain_db(wanted_db)
            self._asked_db, self.gain_db = wanted_db, self._radio.rx_gain_db()
            return True
        if peak >= CLIPPED_PEAK and not self._warned:
            self._warned = True
            remedy = "Add an attenuator, or move its antenna away from the transmitter's."
            if self.gain_db > self._low_db:
                remedy = "Lower --gain, or leave it out so that it sets itself."
            self._notes.append(f"The receiver clips at a gain of {self.gain_db:g} dB, which hides tags. {remedy}")
        return False

    def take_notes(self) -> tuple[str, ...]:
        notes, self._notes = self._notes, []
        return tuple(notes)
