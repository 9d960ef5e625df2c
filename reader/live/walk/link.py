"""Chooses a walk's symbols and link frequency: the quickest, unless the air or the operator calls for others."""

from __future__ import annotations

import math

from reader.gen2.link import MAX_TARI_S, Link
from reader.live.settings import LEAST_TARI_S, InventorySettings
from reader.live.transceiver import Transceiver
from reader.mac.walk.ladder import BLFS_HZ, Ladder, base_link, usable_blfs_hz
from reader.phy.air import link_noise

BEARABLE_DB, WORTH_IT_DB = 12.0, 10.0  # a slower encoding makes up for this much noise, at less cost in time
REVIEW_S, JAMMED_REVIEW_S = 15.0, 0.5  # until the noise is looked at again
SLOW_S = 300.0  # until the quickest link is tried again


class LinkChoice:
    def __init__(self, settings: InventorySettings, transceiver: Transceiver) -> None:
        self._settings, self._transceiver = settings, transceiver
        # With --mode auto the link's options are for the ACKs, and their default would be needlessly slow.
        chosen = settings.mode == "walk"
        self._given_hz = settings.blf_hz if chosen and settings.blf_hz != BLFS_HZ[-1] else None
        self._encoding = settings.encoding if chosen else "fm0"
        self._least_tari_s = (settings.tari_us or 0) * 1e-6 or LEAST_TARI_S.get(settings.region or "", 0.0)
        self._slow_tari_s, self._slow_until_s, self._reviewed_s = 0.0, math.inf, 0.0
        self._clear_hz = self._clear_until_s = 0.0
        self._link: Link | None = None

    @property
    def can_slow(self) -> bool:
        return self._link is not None and self._link.tari_s < MAX_TARI_S and not self._settings.tari_us

    def ladder(self, tx_rate_hz: float) -> Ladder:
        self._link = self._best(tx_rate_hz)
        return Ladder(self._link, self._encoding)

    def slow_down(self) -> None:
        """Longer symbols get through more interference."""
        assert self._link
        self._slow_tari_s, self._slow_until_s = 2 * self._link.tari_s, self._transceiver.now_s + SLOW_S

    def outdated(self, tx_rate_hz: float, *, jammed: bool) -> bool:
        due_s = self._reviewed_s + (JAMMED_REVIEW_S if jammed else REVIEW_S)
        return self._transceiver.now_s >= due_s and self._best(tx_rate_hz) != self._link

    def _best(self, tx_rate_hz: float) -> Link:
        transceiver = self._transceiver
        self._reviewed_s = transceiver.now_s
        slow_s = self._slow_tari_s if transceiver.now_s < self._slow_until_s else 0.0
        if not self._given_hz and (clear_hz := self._clear_blf_hz()):
            self._clear_hz, self._clear_until_s = clear_hz, transceiver.now_s + SLOW_S  # it may only have paused
        blf_hz = self._given_hz or (self._clear_hz if transceiver.now_s < self._clear_until_s else None)
        return base_link(transceiver.rate_hz, tx_rate_hz, max(self._least_tari_s, slow_s), blf_hz)

    def _clear_blf_hz(self) -> float | None:
        """None if the usual one will do."""
        usual_hz, *others = usable_blfs_hz(self._transceiver.rate_hz)
        if (usual_db := self._cost_db(usual_hz)) < BEARABLE_DB:
            return None
        costs_db = {hz: cost_db for hz in others if (cost_db := self._cost_db(hz)) < usual_db - WORTH_IT_DB}
        return next((hz for hz, cost_db in costs_db.items() if cost_db < min(costs_db.values()) + WORTH_IT_DB), None)

    def _cost_db(self, blf_hz: float) -> float:
        noise = link_noise(self._transceiver.receiver.stream, blf_hz, 4)
        return noise.cost_db if noise else 0.0
