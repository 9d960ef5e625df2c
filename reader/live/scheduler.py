"""What an inventory does in every mode: starts the radios, follows its task, and tends its emitters."""

from __future__ import annotations

import contextlib
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator

from reader.live.batching import EventBatcher, emitters_for
from reader.live.emitter import Emitter
from reader.live.failures import Unfit
from reader.live.settings import InventorySettings
from reader.live.tasks import Control, Task
from reader.live.transceiver import Transceiver
from reader.mac.turns import Turns

REST_S = 5e-3  # between looks at the task and the stop


class _Stopped(Exception):
    """Ends the measuring of emitters, which can take seconds."""


class Scheduler(ABC):
    def __init__(
        self,
        settings: InventorySettings,
        transceiver: Transceiver,
        batcher: EventBatcher,
        stop: threading.Event,
        control: Control,
    ) -> None:
        self._settings, self._transceiver, self._batcher = settings, transceiver, batcher
        self._stop, self._control = stop, control
        self._end_s = settings.duration_s or math.inf
        self._turns = Turns(len(transceiver.emitters), settings.schedule)
        self._task: Task | None = None
        self._begun = False
        self.pause_s = math.inf  # `work` ends at this air time, and may be begun again

    def work(self) -> Iterator[None]:
        """Yields wherever results may be handed on, with carrier queued to cover that."""
        with contextlib.suppress(_Stopped):
            yield from self._transceiver.start(self._announce)
            yield from self._take_turns()

    @abstractmethod
    def _take_turns(self) -> Iterator[None]: ...

    @abstractmethod
    def _begin(self, task: Task | None) -> None: ...

    def _announce(self, emitter: Emitter) -> None:
        if self._stop.is_set():
            raise _Stopped
        self._batcher.cut(emitter)

    def _follow_control(self) -> None:
        if (task := self._control.task) is not self._task or not self._begun:
            self._batcher.begin(task)
            self._transceiver.hopper.stay_on(task.frequency_hz if task else None)
            self._task, self._begun = task, True
            self._begin(task)

    def _usable(self) -> list[int]:
        return [emitter.index for emitter in emitters_for(self._task, self._transceiver) if emitter.transmitter]

    def _stopping(self) -> bool:
        return self._stop.is_set() or self._transceiver.now_s >= min(self._end_s, self.pause_s)

    def _interrupted(self) -> bool:
        return self._stop.is_set() or self._control.task is not self._task

    def _rest(self, until_s: float) -> Iterator[None]:
        transceiver = self._transceiver
        while transceiver.now_s < until_s and not self._stopping() and not self._interrupted():
            transceiver.rest(min(transceiver.now_s + REST_S, until_s))
            yield

    def _note_searched(self, searched_s: float) -> None:
        if self._task and not self._task.filters:
            self._batcher.searched_s = max(self._batcher.searched_s, searched_s)

    def _require_dwell(self, needed_s: float, what: str, remedy: str) -> None:
        if needed_s > self._transceiver.hopper.longest_s:
            raise Unfit(
                f"{what} takes {needed_s:.2f} s, which is more than this region allows on one channel. {remedy}"
            )

    def _open_turn(self, emitter: Emitter, task: Task) -> None:
        assert emitter.transmitter
        emitter.turns += 1
        emitter.transmitter.set_amplitude(self._settings.amplitude * task.amplitude_share(emitter.index))

    def _retry_is_due(self) -> bool:
        return any(each.due_for_retry(self._transceiver.now_s) for each in self._transceiver.emitters)

    def _revive_emitters(self) -> None:
        transceiver = self._transceiver
        for emitter in transceiver.emitters:
            if emitter.due_for_retry(transceiver.now_s):
                transceiver.revive(emitter)
                self._retire_unfit_emitters()
            if emitter.transmitter and emitter.trouble:
                emitter.trouble = None
                transceiver.notes.append(f"Emitter {emitter.index} works again.")

    def _retire_unfit_emitters(self) -> None:  # noqa: B027
        """Those that work, but not for this mode."""
