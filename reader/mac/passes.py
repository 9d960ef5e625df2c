"""Passes over one emitter's tags. A pass reads each tag whose flag is the target once, and so flips that flag."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Literal

from reader.gen2.commands import select_epc_prefix

Remedy = Literal["restart", "end"]
MAX_REPEATS, LIKELY_MISSED = 5, 0.02
SELECT_TRIES = 3
CHANNELS_TRIED = 3  # with --once, a tag in a fade gets this many channels to hear the Select, and to answer on
MAX_REMEMBERED = 100_000
# Flags that do not last (S0 over a hop, S1 after a second) can keep a pass from ever ending. After this many reads for
# each known tag with no new one among them, a tag that takes part is still unread with a chance of e^-8.
STALE_READS_PER_TAG = 8
# Interference can pass for a reply in every slot. That looks like a crowd, so Q climbs to where no frame ends and no
# real tag is reached. The largest real crowd gives a read in half as many slots.
FUTILE_SLOTS = 100


class KnownTags:
    """Tells new tags from known ones. It starts afresh when full, so that months of passing tags cannot fill memory."""

    def __init__(self) -> None:
        self._known: set[int] = set()

    def __len__(self) -> int:
        return len(self._known)

    def __contains__(self, identity: int) -> bool:
        return identity in self._known

    def add(self, identities: Iterable[int]) -> int:
        """Returns how many were new."""
        if len(self._known) > MAX_REMEMBERED:
            self._known.clear()
        before = len(self._known)
        self._known.update(identities)
        return len(self._known) - before


class Passes:
    """Passes go from A to B and back for ever, so every tag is read once in each. With `once`, they end.

    A pass can flip a tag's flag without reading it: two tags may draw one RN16, or an EPC may be lost after the next
    command has gone. Such a tag answers the next pass, so only two passes in a row are a whole search.
    """

    def __init__(self, session: int, selects: Sequence[str], once: bool, channels: int) -> None:
        self.target = "A"
        self.finished = False
        self.through = False  # this pass has ended on every channel, and waits for the other emitters'
        self.last_reads = 0
        self.searched_s = -math.inf  # the start of the last whole search
        self._starts_s: deque[float] = deque(maxlen=2)  # of this pass, and of the one before
        self.once, self._channels_wanted = once, min(channels, CHANNELS_TRIED) if once else 1
        # Flags may be left over from an earlier run. An empty mask matches every tag.
        self._reset = select_epc_prefix("", f"S{session}", action=1)
        self._selects = selects
        self._resets_left = self._channels_wanted
        self._done_channels: set[float] = set()
        self._known_tags = KnownTags()
        self._reads = self._new_tags = self._silenced = self._repeats = self._stale_reads = 0
        self._futile_slots, self._missed = 0, 0.0

    @property
    def repeating(self) -> bool:
        """With `once`, this pass only looks for tags that the first one missed."""
        return self._repeats > 0

    @property
    def only_selecting(self) -> bool:
        """No round may follow the Selects yet, since a reset on another channel or emitter would undo it."""
        return self.once and self._resets_left > 0

    def selects(self) -> list[str]:
        """What to send before the first round after power-up, and before each pass."""
        selects = [self._reset] * bool(self._resets_left) + [*self._selects]
        # A tag that misses a Select misses the pass, and with `once` there may be no later one for it.
        return selects * (SELECT_TRIES if self.once and self._selects else 1)

    def selected(self, frequency_hz: float) -> None:
        if self._resets_left > 1:
            self._done_channels.add(frequency_hz)
        elif self._resets_left:
            self._done_channels.clear()
        self._resets_left = max(self._resets_left - 1, 0)

    def count(self, identities: Sequence[int], silenced: int, began_s: float) -> None:
        """Takes one run. `silenced` tags may have flipped their flag although their EPC was lost."""
        if not self._starts_s:
            self._starts_s.append(began_s)
        new_tags = self._known_tags.add(identities)
        self._reads += len(identities)
        self._new_tags += new_tags
        self._silenced += silenced
        self._stale_reads = 0 if new_tags else self._stale_reads + len(identities)
        if new_tags:
            self._done_channels.clear()
        if self._stale_reads > STALE_READS_PER_TAG * (len(self._known_tags) + 1):
            self.finished, self.searched_s = self.once, self._starts_s[-1]
            self._starts_s.append(began_s)
            self._stale_reads = 0

    def judge(self, answered_slots: int, reads: int) -> Remedy | None:
        """Many answers with no read call for a fresh start of Q, and as many again for the end of the pass."""
        before = self._futile_slots
        self._futile_slots = 0 if reads else before + answered_slots
        if self._futile_slots >= 2 * FUTILE_SLOTS:
            return "end"
        return "restart" if before < FUTILE_SLOTS <= self._futile_slots else None

    def end(self, frequency_hz: float, now_s: float) -> None:
        """No tag answers the present target any more, on this channel."""
        self.last_reads = self._futile_slots = 0
        self._done_channels.add(frequency_hz)
        self.through |= len(self._done_channels) >= self._channels_wanted
        if self.through and not self.once:
            self.turn_round(now_s)

    def exhausted(self, frequency_hz: float) -> bool:
        """Nothing more is to be done on this channel."""
        return self.finished or self.through or frequency_hz in self._done_channels

    @property
    def unsure(self) -> bool:
        """With `once`, whether another pass could still find a tag."""
        if not self._repeats or not self._silenced or self._repeats == MAX_REPEATS:
            return not self._repeats
        return self._new_tags > 0 or self._likely_missed() > LIKELY_MISSED

    def _likely_missed(self) -> float:
        """How many tags chance would have silenced in every pass so far."""
        return self._missed * self._silenced / (len(self._known_tags) + 1) if self._repeats else self._silenced

    def turn_round(self, now_s: float) -> None:
        if len(self._starts_s) == 2:
            self.searched_s = self._starts_s[0]
        self._starts_s.append(now_s)
        self.target = "B" if self.target == "A" else "A"
        self.last_reads, self.through, self._missed = self._reads, False, self._likely_missed()
        self._reads = self._new_tags = self._silenced = self._stale_reads = 0
        self._done_channels.clear()
        self._repeats += self.once
        if not self.once:
            self._known_tags = KnownTags()
