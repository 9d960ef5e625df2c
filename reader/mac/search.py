"""One search for tags: every emitter's passes, and how far they have got together."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from reader._ext.loop.aloha import Aloha
from reader.mac.commands import Filter
from reader.mac.passes import KnownTags, Passes

PATIENCE_FRAMES = 16


class Search:
    def __init__(
        self, emitters: int, session: int, filters: Sequence[Filter], once: bool, channels: int, q: int, fixed_q: bool
    ) -> None:
        self.session, self.selected = session, bool(filters)
        self.passes = [Passes(session, [each.command() for each in filters], once, channels) for _ in range(emitters)]
        self.alohas = [Aloha(q, fixed_q, 3 if once else 1, PATIENCE_FRAMES) for _ in range(emitters)]
        self.known_tags = KnownTags()

    def ready(self, emitters: Sequence[int], frequency_hz: float, now_s: float) -> tuple[list[int], bool]:
        """Those of `emitters` that should have a turn, and whether any has work on this channel."""
        self._turn_together(emitters, now_s)
        unfinished = [index for index in emitters if not self.passes[index].finished]
        selecting = [index for index in unfinished if self.passes[index].only_selecting]
        here = [index for index in selecting or unfinished if not self.passes[index].exhausted(frequency_hz)]
        # One that is through still has short turns, or its tags would forget their flags.
        waiting = [index for index in unfinished if self.passes[index].through and not selecting]
        return (here + waiting, True) if here else (selecting or unfinished, False)

    def _turn_together(self, emitters: Sequence[int], now_s: float) -> None:
        """Otherwise two emitters would flip the tags that they share back and forth."""
        unfinished = [index for index in emitters if not self.passes[index].finished]
        if all(self.passes[index].through for index in unfinished):
            again = any(self.passes[index].unsure for index in unfinished)
            for index in unfinished:
                passes = self.passes[index]
                passes.turn_round(now_s)
                passes.finished = not again
                self.alohas[index].expect(passes.last_reads)

    def searched_s(self, emitters: Iterable[int]) -> float:
        """A tag in reach of these emitters would have been read at or after this time."""
        return min((self.passes[emitter].searched_s for emitter in emitters), default=-float("inf"))
