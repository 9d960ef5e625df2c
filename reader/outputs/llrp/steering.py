"""Hands searches to the radio, and knows which AISpec each batch of reads belongs to.

Reads come about a tenth of a second after they were made. A client must get an AISpec's last reads before it is told
that the AISpec has ended, so whatever follows an end waits here until the radio has moved on.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from reader.live.tasks import Control, Task
from reader.outputs.llrp.access import AccessSpecs
from reader.outputs.llrp.rospecs import Run

# How long the last reads are waited for. A task that has given no batch yet may never have been taken up.
PATIENCE_S, UNSEEN_PATIENCE_S = 2.0, 0.5


@dataclass(eq=False)
class _Assignment:
    task: Task
    key: object
    run: Run
    seen: bool = False
    ended_s: float = math.inf
    then: list[Callable[[], None]] = field(default_factory=list)

    @property
    def given_up_s(self) -> float:
        return self.ended_s + (PATIENCE_S if self.seen else UNSEEN_PATIENCE_S)


class Steering:
    def __init__(self, control: Control, access: AccessSpecs) -> None:
        self._control, self._access = control, access
        self._assignments: deque[_Assignment] = deque()  # whose reads may still come, oldest first

    @property
    def waiting(self) -> int:
        return sum(len(assignment.then) for assignment in self._assignments)

    @property
    def wake_s(self) -> float:
        return self._assignments[0].given_up_s if self._assignments else math.inf

    def follow(self, run: Run | None, now_s: float) -> None:
        """A run that asks the same as the one before takes over its task, so the radio loses no time between them."""
        accessing = run is not None and self._access.any_for(run.rospec.id)
        key = run and (run.search, accessing and run.rospec.id)
        if self._assignments and (latest := self._assignments[-1]).ended_s == math.inf:
            if run and key == latest.key:
                latest.run = run
                return
            latest.ended_s = now_s
        task = None
        if run:
            search = run.search
            task = Task(
                filters=search.filters,
                emitters=search.emitters,
                session=search.session,
                attenuation_db=dict(zip(search.emitters, search.attenuations_db, strict=True)),
                frequency_hz=search.frequency_hz,
                procedure=partial(self._access.procedure, run.rospec.id) if accessing else None,
            )
            self._assignments.append(_Assignment(task, key, run))
        if task is not self._control.task:
            self._control.task = task

    def after_last_reads(self, action: Callable[[], None]) -> None:
        """Now, unless a task that has ended may still give reads."""
        if ended := [assignment for assignment in self._assignments if assignment.ended_s < math.inf]:
            ended[-1].then.append(action)
        else:
            action()

    def batch_came(self, task: object) -> None:
        """Batches come in order, so the tasks before this one's are over."""
        known = self.run_of(task) is not None
        while self._assignments and (oldest := self._assignments[0]).task is not task:
            if not known and not (task is None and oldest.seen and oldest.ended_s < math.inf):
                return
            self._release()
        if known:
            self._assignments[0].seen = True

    def run_of(self, task: object) -> Run | None:
        return next((assignment.run for assignment in self._assignments if assignment.task is task), None)

    def advance(self, now_s: float) -> None:
        while now_s >= self.wake_s:
            self._release()

    def abandon(self) -> None:
        """Turns the carrier off, and does all that was waiting."""
        self._control.task = None
        while self._assignments:
            self._release()

    def _release(self) -> None:
        for action in self._assignments.popleft().then:
            action()
