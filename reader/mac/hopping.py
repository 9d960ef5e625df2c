"""Which channel to use, and until when. All emitters share one channel, so its limits hold for them together."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

from reader.gen2.regions import Region

GUARD_S = 2e-3  # kept clear of each limit
DIVERSITY_S = 1.0  # a tag in a fade on one channel waits no longer than this for the next


class Dwell(NamedTuple):
    frequency_hz: float
    from_s: float
    until_s: float


class Hopper:
    """Takes the channels in their given order, again and again."""

    def __init__(self, region: Region, channels_hz: Sequence[float]) -> None:
        self._region, self._channels_hz = region, cycle(channels_hz)
        self._only_hz: float | None = None
        limit_s = (region.max_dwell_s or float("inf")) - GUARD_S
        self.longest_s = min(limit_s, DIVERSITY_S) if len(channels_hz) > 1 else limit_s
        self._free_from_s = dict.fromkeys(channels_hz, 0.0)
        self._dwell: Dwell | None = None
        self._first_use_s: float | None = None
        self._last_use_s = 0.0

    def begin_again(self) -> None:
        """Times count from 0 again, as if no time had passed since the last carrier."""
        self.leave()
        self._free_from_s = {hz: free_s - self._last_use_s for hz, free_s in self._free_from_s.items()}
        self._last_use_s = 0.0

    def stay_on(self, frequency_hz: float | None) -> None:
        """Use only this channel, if it is one of ours and the region allows that. None goes back to all of them."""
        allowed = frequency_hz in self._free_from_s and not self._region.must_hop
        self._only_hz = frequency_hz if allowed else None
        if self._only_hz and self._dwell and self._dwell.frequency_hz != self._only_hz:
            self.leave()

    @property
    def channel_count(self) -> int:
        return 1 if self._only_hz else len(self._free_from_s)

    def dwell(self, now_s: float, needed_s: float) -> Dwell:
        """The present channel if `needed_s` of its time is left, or else the next."""
        if self._dwell is not None and now_s + needed_s > self._dwell.until_s:
            self.leave()
        if self._dwell is None:
            frequency_hz = self._only_hz or next(self._channels_hz)
            from_s = max(now_s, self._free_from_s[frequency_hz])
            self._dwell = Dwell(frequency_hz, from_s, from_s + self.longest_s)
        return self._dwell

    def used(self, from_s: float, until_s: float) -> None:
        """A carrier was on for this time."""
        if self._first_use_s is None:
            self._first_use_s = from_s
        self._last_use_s = until_s

    def leave(self) -> None:
        if self._dwell is not None and self._first_use_s is not None:
            # If a channel's dwells start a whole window apart, no window can hold more than one dwell's worth.
            window_ends_s = self._first_use_s + (self._region.window_s or 0.0)
            rested_s = self._last_use_s + self._region.rest_s
            self._free_from_s[self._dwell.frequency_hz] = max(window_ends_s, rested_s) + GUARD_S
        self._dwell = self._first_use_s = None
