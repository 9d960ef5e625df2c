"""What an inventory makes of the measured air: which links suit it, and when to tell a person of it."""

from __future__ import annotations

from typing import Any

from reader.live.transceiver import Transceiver
from reader.phy.air import LinkNoise, link_noise

NOISE_LASTS_S = 3.0  # working out every link's noise takes a small host a tenth of a second
SEVERE_DB = 10.0


class NoiseForecast:
    def __init__(self, transceiver: Transceiver) -> None:
        self._transceiver = transceiver
        self._noise: dict[tuple[float, int], LinkNoise | None] = {}
        self._until_s = 0.0

    def read_share(self, blf_hz: float, miller: int, leak_db: float) -> float:
        transceiver = self._transceiver
        if transceiver.now_s >= self._until_s and not transceiver.duplex.lit:
            self._noise, self._until_s = {}, transceiver.now_s + NOISE_LASTS_S
        if not (noise := self._noise.get((blf_hz, miller))):
            noise = self._noise[blf_hz, miller] = link_noise(transceiver.receiver.stream, blf_hz, miller)
        return noise.read_share(leak_db) if noise else 1.0


def air_note(summary: dict[str, Any]) -> str | None:
    """Names the effect that limits the range, if it is severe or little is being read."""
    air, stages = summary.get("air") or {}, summary.get("stages", {})
    effect = next((each for each in air.get("effects", ()) if each["name"] == air["limit"]), None)
    hears_little = not summary["reads"] or 2 * stages.get("good_crcs", 0) < stages.get("acks", 0)
    if effect and effect["name"] == "clipping":  # the gain control speaks of that
        return None
    if not effect or not (hears_little or effect["cost_db"] >= SEVERE_DB):
        return None
    name = effect["name"].replace("_", " ")
    return f"Tags may be missed: {name} costs {effect['cost_db']:.0f} dB of sensitivity. {effect['advice']}"
