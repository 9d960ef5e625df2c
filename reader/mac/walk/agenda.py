"""Keeps many questions under way at once, so that the air stays full however long the round trip is."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from reader.mac.walk.hearing import Answer
from reader.mac.walk.questions import Batch, Question


@dataclass(slots=True)
class _Waiting:
    agenda: Agenda
    question: Question[None]
    urgent: bool
    batches: int = 0  # 0 before it has begun
    answers: list[list[Answer | None]] = field(default_factory=list)


class Request(NamedTuple):
    """A batch to send. The requests of one agenda must be answered in the order in which they were given out."""

    commands: Batch
    asker: _Waiting

    def answer(self, answers: list[Answer | None]) -> None:
        """One for each command that listens, with None for any that was lost."""
        self.asker.answers.append(answers)
        if len(self.asker.answers) == self.asker.batches:
            self.asker.agenda.resume(self.asker)


class Agenda:
    def __init__(self) -> None:
        self.open = 0  # questions
        self._urgent: deque[Request | _Waiting] = deque()
        self._other: deque[Request | _Waiting] = deque()

    def start(self, question: Question[None], urgent: bool = False) -> None:
        """It begins only when the air has room for it, and so with the latest knowledge."""
        self.open += 1
        (self._urgent if urgent else self._other).append(_Waiting(self, question, urgent))

    def next(self) -> Request | None:
        while queue := self._urgent or self._other:
            if isinstance(item := queue.popleft(), Request):
                return item
            self.resume(item)
        return None

    def resume(self, waiting: _Waiting) -> None:
        try:
            batches = waiting.question.send(waiting.answers) if waiting.batches else next(waiting.question)
        except StopIteration:
            self.open -= 1
            return
        waiting.batches, waiting.answers = len(batches), []
        # Whatever has begun goes before whatever has not, so that tags are reported steadily.
        self._urgent.extend(Request(batch, waiting) for batch in batches)
