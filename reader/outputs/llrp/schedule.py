"""Runs ROSpecs: one at a time, the most urgent first, each through its AISpecs in order."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from reader.live.tasks import Task
from reader.outputs.llrp.access import AccessSpecs
from reader.outputs.llrp.codec import Status, enums, params, require
from reader.outputs.llrp.configuration import Event
from reader.outputs.llrp.device import MAX_ROSPECS, Device
from reader.outputs.llrp.procedure import FOLLOW_S, Execution
from reader.outputs.llrp.reporter import Reporter
from reader.outputs.llrp.rospecs import RoSpec, Run
from reader.outputs.llrp.steering import Steering
from reader.records import Batch, Read

RESUME_S = 1.0  # time for a new client to delete the last one's specs, as most do, before they run again
_ORPHAN_S = 1.0  # of air; a result whose read has not come by then is reported without it
_Change = enums.ROSpecEventType


class Schedule:
    """After any change, call `settle`."""

    def __init__(self, device: Device, access: AccessSpecs, steering: Steering, reporter: Reporter) -> None:
        self._device, self._access, self._steering, self._reporter = device, access, steering, reporter
        self.specs: dict[int, RoSpec] = {}
        self._run: Run | None = None
        self._suspended: list[RoSpec] = []
        self._to_send: list[Callable[[], None]] = []
        self._executions: dict[tuple[float, str], tuple[Run, Execution]] = {}  # that wait for their reads
        self._latest: Run | None = None
        self._batch = Batch([], -math.inf)  # the one before

    def add(self, spec: RoSpec) -> None:
        require(spec.id not in self.specs, f"there already is a ROSpec {spec.id}", spec.given)
        require(len(self.specs) < MAX_ROSPECS, f"there may be {MAX_ROSPECS} ROSpecs", code=Status.M_OverflowParameter)
        spec.require_possible(self._device, self._reporter.configuration.antennas)
        self.specs[spec.id] = spec

    def enable(self, spec_id: int, now_s: float) -> None:
        for spec in self._named(spec_id):
            spec.enabled = True
            if spec.due_s == math.inf and not self._is_active(spec):
                spec.arm(now_s)

    def start(self, spec_id: int, now_s: float) -> None:
        """Starting what has started is no error, nor stopping what has stopped: a trigger may have come first."""
        if not self._is_active(spec := self._enabled(spec_id)):
            spec.due_s = now_s

    def stop(self, spec_id: int, now_s: float) -> None:
        self._stop(self._enabled(spec_id), now_s)

    def disable(self, spec_id: int, now_s: float) -> None:
        for spec in self._named(spec_id):
            self._stop(spec, now_s)
            spec.enabled, spec.due_s = False, math.inf

    def delete(self, spec_id: int, now_s: float) -> None:
        self.disable(spec_id, now_s)
        for spec in self._named(spec_id):
            del self.specs[spec.id]

    def listed(self) -> list[params.ROSpec]:
        return [replace(spec.given, current_state=spec.enabled + self._is_active(spec)) for spec in self.specs.values()]

    def suspend(self, now_s: float) -> None:
        """Nothing runs without a client."""
        self._suspended += [spec for spec in self.specs.values() if self._is_active(spec) or spec.due_s < math.inf]
        if self._run:
            self._end(self._run, now_s)
        for spec in self.specs.values():
            spec.due_s = math.inf
        self.settle(now_s)
        self._steering.abandon()
        self._executions.clear()
        self._latest = None

    def resume(self, now_s: float) -> None:
        while self._suspended:
            self._suspended.pop().arm(now_s + RESUME_S)

    def in_turn(self, send: Callable[[], None]) -> None:
        """Keeps a message in order with the reports and events that came about before it."""
        self._to_send.append(send)

    @property
    def wake_s(self) -> float:
        rivals_s = [spec.due_s for spec in self.specs.values() if self._outranks(spec)]
        return min(self._run.ends_s if self._run else math.inf, self._steering.wake_s, *rivals_s)

    def settle(self, now_s: float) -> None:
        """Ends and starts what is due, steers the radio, and sends what need not wait."""
        if self._run and now_s >= self._run.ends_s:
            self._next_aispec(self._run, now_s)
        if due := [spec for spec in self.specs.values() if spec.due_s <= now_s and self._outranks(spec)]:
            self._begin(min(due, key=lambda spec: (spec.given.priority, spec.due_s)), now_s)
        self._steering.follow(self._run, now_s)
        self._steering.advance(now_s)
        to_send, self._to_send = self._to_send, []
        for send in to_send:
            self._steering.after_last_reads(send)

    def take(self, batch: Batch, now_s: float) -> None:
        steering, reporter = self._steering, self._reporter
        self._latest = steering.run_of(batch.task) or self._latest or self._run
        self._take_executions(batch, now_s)
        steering.batch_came(batch.task)
        for read in batch.records:
            if not isinstance(read, Read):
                continue
            run, execution = self._executions.pop((read.t, read.epc), (None, None))
            if run := steering.run_of(batch.task) or run:
                reporter.take_read(run, read, execution, now_s)
                if run is self._run and run.ends_with_read(read):
                    self._next_aispec(run, now_s)
                    self.settle(now_s)
        search_ended = batch.searched_s not in (None, -math.inf, self._batch.searched_s)
        self._batch = batch
        if (run := steering.run_of(batch.task)) and run is self._run:
            reporter.batch_ended(run, now_s)
            if run.ends_with_batch(batch, search_ended):
                self._next_aispec(run, now_s)
        self.settle(now_s)

    def _take_executions(self, batch: Batch, now_s: float) -> None:
        """When the task changes, every read of the one before has come, so its results have no more to wait for."""
        moved_on = batch.task is not self._batch.task
        accessing = isinstance(batch.task, Task) and batch.task.procedure
        self._access.runner.give_up(batch.air_s - FOLLOW_S * bool(accessing))
        for execution in self._access.runner.take_ended():
            if self._latest:
                self._executions[execution.contact.t, execution.contact.epc] = (self._latest, execution)
            if execution.last:
                self._access.finish(execution.spec)
        before_s = self._batch.air_s if moved_on else self._batch.air_s - _ORPHAN_S
        for key in [key for key in self._executions if key[0] <= before_s]:
            self._reporter.take_result(*self._executions.pop(key), now_s)

    def _named(self, spec_id: int) -> list[RoSpec]:
        require(not spec_id or spec_id in self.specs, f"there is no ROSpec {spec_id}")
        return [spec for spec in self.specs.values() if spec_id in (0, spec.id)]

    def _enabled(self, spec_id: int) -> RoSpec:
        require(spec_id, "START and STOP take one ROSpec's ID, not 0")
        (spec,) = self._named(spec_id)
        require(spec.enabled, f"ROSpec {spec_id} is disabled")
        return spec

    def _is_active(self, spec: RoSpec) -> bool:
        return self._run is not None and self._run.rospec is spec

    def _outranks(self, spec: RoSpec) -> bool:
        return self._run is None or spec.given.priority < self._run.rospec.given.priority

    def _stop(self, spec: RoSpec, now_s: float) -> None:
        if self._run and self._is_active(spec):
            self._end(self._run, now_s)
        spec.ended(now_s, stopped=True)

    def _begin(self, spec: RoSpec, now_s: float) -> None:
        if self._run:
            self._end(self._run, now_s, preempted_by=spec.id)
        spec.started_s, spec.due_s = now_s, math.inf
        self._tell(spec, _Change.Start_Of_ROSpec)
        self._begin_aispec(spec, 0, now_s, now_s + spec.duration_s)

    def _begin_aispec(self, spec: RoSpec, index: int, now_s: float, ends_s: float) -> None:
        configuration = self._reporter.configuration
        search = spec.search(index, self._device, configuration.antennas)
        self._run = Run(spec, index, search, spec.given.ro_report_spec or configuration.report, now_s, ends_s)

    def _next_aispec(self, run: Run, now_s: float) -> None:
        if run.index + 1 < len(run.rospec.aispecs) and now_s < run.rospec_ends_s:
            self._end_aispec(run, rospec_too=False)
            self._begin_aispec(run.rospec, run.index + 1, now_s, run.rospec_ends_s)
        else:
            self._end(run, now_s)

    def _end_aispec(self, run: Run, *, rospec_too: bool) -> None:
        self.in_turn(partial(self._reporter.run_ended, run, rospec_too))
        event = params.AISpecEvent(ro_spec_id=run.rospec.id, spec_index=run.index + 1)
        self.in_turn(self._reporter.event([Event.AISpec_Event, Event.AISpec_Event_With_Details], event))

    def _end(self, run: Run, now_s: float, preempted_by: int = 0) -> None:
        self._end_aispec(run, rospec_too=True)
        self._tell(run.rospec, _Change.Preemption_Of_ROSpec if preempted_by else _Change.End_Of_ROSpec, preempted_by)
        run.rospec.ended(now_s, stopped=False)
        self._run = None

    def _tell(self, spec: RoSpec, change: int, preempted_by: int = 0) -> None:
        event = params.ROSpecEvent(event_type=change, ro_spec_id=spec.id, preempting_ro_spec_id=preempted_by)
        self.in_turn(self._reporter.event([Event.ROSpec_Event], event))
