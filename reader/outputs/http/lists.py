"""The page's lists of tags: here, missing, newly gone and all. However many pages are open, they are made once."""

from __future__ import annotations

import heapq
import re
import time
from collections import Counter
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from itertools import islice
from typing import NamedTuple

from reader.outputs.http.tags import Census, Tags
from reader.outputs.jsonl import dumps, tag_members
from reader.store.queries import Tag
from reader.store.stock import check_stock
from reader.tags.entries import TagKey, format_time
from reader.tags.labels import Labels

NAMES = ("here", "missing", "gone", "all")
NEWLY_GONE = timedelta(hours=1)
# The more that the lists cost to make, the less often they are made, so that they take a fixed share of one core.
CPU_SHARE = 0.015
FRESH_S = (0.9, 15.0)
_CACHED_ANSWERS = 64
_NUMBER = re.compile(r"\d+")
_UNNAMED = "\U0010ffff"  # sorts last


class Question(NamedTuple):
    text: str = ""
    station: str = ""


class Answer(NamedTuple):
    counts: dict[str, int]
    start: int
    tags_json: str


class _Text(NamedTuple):
    searched: str
    order: str


class Lists:
    """For one thread at a time. Python's own sort would keep the radio's thread waiting, so a heap is used."""

    def __init__(self, source: Tags, labels: Labels, expected: Collection[str]) -> None:
        self._source, self._labels, self.expected = source, labels, expected
        self.census = Census([], [])
        self.now = ""
        self.present = 0  # a tag that two stations see counts once
        self.here_by_station: Counter[str] = Counter()
        self._lists: dict[str, list[Tag]] = {}
        self._texts: dict[TagKey, _Text] = {}
        self._answers: dict[tuple[Question, str, int], Answer] = {}
        self._made_s, self._cost_s = -FRESH_S[1], 0.0

    def refresh(self, now: datetime) -> None:
        if time.monotonic() < self._made_s + min(max(self._cost_s / CPU_SHARE, FRESH_S[0]), FRESH_S[1]):
            return
        began_s = time.thread_time()
        self.census = census = self._source.census()
        self.now = format_time(now)
        since = format_time(now - NEWLY_GONE)
        self._lists = {
            "here": [tag for tag in census.tags if tag.state == "here"],
            "missing": check_stock(self.expected, census.tags, ["here"]).missing if self.expected else [],
            "gone": [tag for tag in census.tags if tag.state == "gone" and (tag.last_seen or "") >= since],
            "all": census.tags,
        }
        here = self._lists["here"]
        self.present = len({(tag.epc, tag.tid) for tag in here}) if len(census.stations) > 1 else len(here)
        self.here_by_station = Counter(tag.station for tag in here)
        self._answers.clear()
        if len(self._texts) > 2 * (len(census.tags) + len(self.expected)):
            self._texts.clear()
        self._made_s, self._cost_s = time.monotonic(), time.thread_time() - began_s

    def count(self, name: str) -> int:
        return len(self._lists[name])

    def matching(self, name: str, question: Question) -> list[Tag]:
        """Each word must stand somewhere in a tag's name, GS1 identity, EPC or TID. What is missing has no station."""
        tags = self._lists[name]
        if question.station and name != "missing":
            tags = [tag for tag in tags if tag.station == question.station]
        for word in question.text.casefold().split()[:8]:
            tags = [tag for tag in tags if word in self._text(tag).searched]
        return tags

    def in_order(self, name: str, tags: list[Tag]) -> Iterator[Tag]:
        """By name, but what has gone stays latest first."""
        if name == "gone":
            yield from tags
            return
        heap: list[tuple[str, int]] = []
        for place, tag in enumerate(tags):
            heapq.heappush(heap, (self._text(tag).order, place))
        while heap:
            yield tags[heapq.heappop(heap)[1]]

    def page(self, name: str, question: Question, start: int, size: int) -> Answer:
        if not (answer := self._answers.get(key := (question, name, start))):
            began_s = time.thread_time()
            found = {each: self.matching(each, question) for each in NAMES}
            start = min(start, max(len(found[name]) - 1, 0) // size * size)
            tags = list(islice(self.in_order(name, found[name]), start, start + size))
            text = dumps([tag_members(tag, self._labels) for tag in tags])
            answer = Answer({each: len(tags) for each, tags in found.items()}, start, text)
            if len(self._answers) < _CACHED_ANSWERS:
                self._answers[key] = answer
            self._cost_s += time.thread_time() - began_s
        return answer

    def _text(self, tag: Tag) -> _Text:
        if (text := self._texts.get(key := (tag.epc, tag.tid))) is None:
            caption = self._labels.caption(tag.epc, tag.tid, tag.pc).casefold()
            digits = f"\n{tag.epc}\n{tag.tid or ''}".casefold()
            order = _NUMBER.sub(lambda number: number[0].zfill(8), caption) or _UNNAMED  # so that 9 comes before 10
            text = self._texts[key] = _Text(caption + digits, order + digits)
        return text
