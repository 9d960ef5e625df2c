"""Keeps one emitter just far enough ahead of the receiver.

All times are the receiver's. A sample that is handed over at `present` is heard at `present + trip` at the soonest,
so the signal must always be queued up to `present + lead`, where the lead is the trip and a margin. A `hold` is the
point up to which the signal is decided. Time to listen or detect therefore ends at `hold - lead`.
"""
from libc.math cimport INFINITY, ceil

from reader._ext.loop.pace cimport time_reaction, time_step, time_write
from reader._ext.loop.rx_stream cimport RxStream
from reader._ext.loop.transmitter cimport PieTiming, Transmitter

cdef double SURE_SHORTFALL_S = 3e-6  # by the radio's own clock. The host's is too rough to go by
cdef double MAX_LISTEN_S = 500e-6, SHORT_LISTEN_S = 50e-6
# A detector's step is taken to last at least this long. In the simulator, where computing takes no air time, that is
# the only limit on their number, so runs repeat exactly.
cdef double STEP_S = 1.5e-6
cdef double SLACK_S = 50e-6
cdef double WINDOW_STEP_REACTIONS = 4  # a step of the work on the noise's spectrum, of which a window has six
cdef double WINDOW_REACTIONS = 8 * WINDOW_STEP_REACTIONS
cdef double WINDOW_PATIENCE_S = 0.03, ANALYSIS_SHARE = 0.02  # of the air time, at most
cdef double LISTEN_REACTIONS = 12  # a slow host reads more at a time


cdef class Duplex:
    def __cinit__(self, RxStream rx not None):
        self.rx, self.receiver = rx, rx.receiver

    def use(self, Transmitter tx not None, PieTiming pie, double trip_s, double margin_s):
        if self.tx is not None and self.tx is not tx and self.tx.lit:
            raise ValueError("another emitter is still on")
        if not (0 <= trip_s <= 5 and 0 <= margin_s <= 1
                and 0 < pie.edge_s <= pie.pulse_s < pie.tari_s < pie.data1_s < 1):
            raise ValueError("the lead or the symbols are out of range")
        self.tx, self.trip_s, self.lead_s = tx, trip_s, trip_s + margin_s
        self.slack_s = SLACK_S + margin_s  # where nothing urgent waits behind it, the queue is this much longer
        tx.pie, self.receiver.rtcal_s = pie, pie.tari_s + pie.data1_s

    def release(self):
        """Call this before the emitter's radio is closed."""
        self.tx = None

    @property
    def reaction_s(self):
        return self.pace.reaction_s

    @property
    def lit(self):
        return self.tx is not None and self.tx.lit

    cdef bint listen(self, double until_s, double hold_s) noexcept nogil:
        """Read some samples, towards `until_s`. False, having read none, when it is time to decide."""
        return self.listen_before(until_s, hold_s, 0)

    cdef bint listen_before(self, double until_s, double hold_s, double reserve_s) noexcept nogil:
        """The same, but `reserve_s` is left for working on the samples."""
        cdef double now_s = self.rx.now_s(), present_s = self._likely_present_s(), rate_hz = self.rx.rate_hz
        cdef double limit_s = hold_s - self.lead_s - reserve_s
        cdef double longest_s = max(MAX_LISTEN_S, LISTEN_REACTIONS * self.pace.reaction_s)
        cdef double span_s = min(max(until_s, present_s) - now_s, longest_s)
        cdef int block = self.rx.block_samples
        cdef double affordable = max(limit_s - now_s, 0.0) * rate_hz / block
        cdef int blocks = <int>min(max(ceil(span_s * rate_hz / block), 1.0), affordable)
        if self.fault or present_s > limit_s or not blocks:
            return False
        cdef double slack_s = max(self.slack_s, SLACK_S + self.pace.reaction_s)
        cdef double heard_s = max(now_s + blocks * block / rate_hz, present_s)
        cdef double wanted_s = max(heard_s + self.lead_s + slack_s, self.firm_s)
        if self.tx.head_s() < min(wanted_s - (SLACK_S if self.receiver.frugal else 0), hold_s):
            self.send(min(wanted_s, hold_s))
        self.untimed_steps = 0
        if self.tx.full:  # a radio with a short queue must be served more often
            blocks = min(blocks, <int>ceil(SHORT_LISTEN_S * rate_hz / block))
        self._allow_analysis(self.tx.head_s() - self.lead_s - heard_s - self.pace.reaction_s)
        self.rx.pull(blocks * block)
        self.tx.origin_s += self.receiver.take_error_s()
        if self.rx.broken:
            self.fail(RECEIVER_STALLED if self.rx.stalled else SAMPLES_LOST)
        elif self.receiver.out_of_step:
            self.check()
            self.fail(NOT_HEARD)
        return not self.fault

    cdef void detect(self, double span_s, double hold_s, bint needed) noexcept nogil:
        """Step the detector while it has work and time, for about `span_s` at most; at least once if `needed`."""
        cdef double present_s, before_s, until_s, wanted_s
        if self.fault or not self.receiver.detecting:
            return
        if self.receiver.frugal:
            self._detect_frugally(hold_s, needed)
            return
        present_s = self._present_s()
        until_s = min(present_s + span_s + 2 * self.pace.step_s, hold_s - self.lead_s)
        self.detected_s = max(self.detected_s, self.rx.now_s())
        while self.receiver.detecting and (needed or max(self.detected_s, present_s) + self.pace.step_s <= until_s):
            wanted_s = present_s + self.lead_s + self.slack_s + 2 * self.pace.step_s
            if self.tx.head_s() < wanted_s - self.slack_s / 2 - self.pace.step_s:
                self.send(min(max(wanted_s, self.firm_s), hold_s))
            self.receiver.step_detector()
            before_s, present_s = present_s, self._present_s()
            self.detected_s += STEP_S
            time_step(&self.pace, present_s - before_s)
            if needed:
                time_reaction(&self.pace, present_s - self.rx.read_at_s)
            needed = False

    cdef void _detect_frugally(self, double hold_s, bint needed) noexcept nogil:
        """Asking the time can cost as much as a step, so the steps are counted instead."""
        cdef double until_s = min(hold_s, self.tx.head_s()) - self.lead_s - 2 * self.pace.reaction_s
        while self.receiver.detecting and (needed or self._likely_present_s() <= until_s):
            self.receiver.step_detector()
            self.untimed_steps, needed = self.untimed_steps + 1, False

    cdef void send(self, double until_s) noexcept nogil:
        cdef double head_s = self.tx.head_s(), present_s, shortfall_s
        cdef int later_writes  # only the first one is urgent
        self.tx.send(until_s)
        if self.tx.head_s() > head_s and not self.fault:
            present_s = self.rx.present_s()
            later_writes = <int>((self.tx.head_s() - head_s) * self.tx.rate_hz - 0.5) // self.tx.mtu
            shortfall_s = present_s - later_writes * self.pace.write_s + self.trip_s - head_s
            if shortfall_s > self.shortfall_s:
                self.shortfall_s, self.short_at_s = shortfall_s, head_s
            if self.untimed_steps == 1:
                time_reaction(&self.pace, present_s - self.rx.read_at_s)
            elif self.rx.samples:
                time_write(&self.pace, present_s - self.rx.read_at_s)
            self.untimed_steps = 0
        if self.tx.failed:
            self.fail(EMITTER_FAILED)

    cdef double soonest_s(self) noexcept nogil:
        """The earliest start of a command that is not yet queued."""
        return self.tx.head_s() + self.tx.pie.edge_s / 2

    cdef void check(self) noexcept nogil:
        self.tx.poll()
        self.check_queue()
        if self.tx.starved:
            self.fail(STARVED)

    cdef void check_queue(self) noexcept nogil:
        """A radio's report of an underflow can take long to arrive, and some send none."""
        # The shortfall is timed when a write returns, and the round trip includes a write already.
        cdef bint ran_dry = self.rx.port.clock != NULL and (
            self.shortfall_s > SURE_SHORTFALL_S + max(self.pace.write_s, self.pace.reaction_s / 2))
        if self.tx.lit and (ran_dry or self.tx.head_s() < self.rx.present_s() + self.trip_s - self.slack_s):
            self.fail(STARVED)

    cdef void hear_out(self) noexcept nogil:
        """Listen until every queued command has come back."""
        if self.receiver.awaiting():  # nothing is urgent, so a slow host may as well have time for a stall
            self.send(self.tx.end_s() + self.lead_s + 5 * self.pace.reaction_s)
        while self.receiver.awaiting() and self.listen(max(self.rx.now_s() + 50e-6, self.tx.end_s()), INFINITY):
            pass
        if not self.fault:
            self.offset_hz = self.receiver.stream.carrier.offset_hz()

    cdef bint analysis_is_overdue(self) noexcept nogil:
        """No reply has been long enough to leave time for the spectrum."""
        cdef double waited_s = self.rx.now_s() - self.receiver.stream.cleaner.window.end / self.rx.rate_hz
        return self.receiver.stream.cleaner.has_window() and waited_s > max(
            WINDOW_PATIENCE_S, WINDOW_REACTIONS * self.pace.reaction_s / ANALYSIS_SHARE)

    cdef void analyse_if_overdue(self) noexcept nogil:
        """The next command then waits for it."""
        if self.analysis_is_overdue():
            self.send(self.rx.present_s() + self.lead_s + WINDOW_REACTIONS * self.pace.reaction_s + MAX_LISTEN_S)
            self.listen(self.rx.now_s() + MAX_LISTEN_S, INFINITY)

    cdef void leave(self, double until_s) noexcept nogil:
        """Queue carrier for the planner's turn."""
        self.send(until_s)
        self.left_at_s = self.rx.present_s()

    cdef void resume(self) noexcept nogil:
        self.fault = NO_FAULT
        self.tx.poll()
        self.planner_s = self.rx.present_s() - self.left_at_s
        if self.tx.starved or self.tx.head_s() < self.rx.present_s() + self.trip_s:
            self.fail(PLANNER_LATE)

    cdef void _allow_analysis(self, double spare_s) noexcept nogil:
        cdef double steps = max(spare_s, 0.0) / (WINDOW_STEP_REACTIONS * self.pace.reaction_s + 1e-9)
        self.receiver.stream.cleaner.steps_allowed = <int>min(steps, 1e3)

    cdef double _present_s(self) noexcept nogil:
        if self.rx.port.clock:
            self.tx.poll()  # a clock that a driver keeps on the host may move only in its stream calls
        return self.rx.present_s()

    cdef double _likely_present_s(self) noexcept nogil:
        cdef double present_s = self.rx.present_s()
        if self.untimed_steps:
            return max(present_s, self.rx.read_at_s + (self.untimed_steps - 0.3) * self.pace.reaction_s)
        return present_s

    cdef void fail(self, Fault fault) noexcept nogil:
        """The first fault is the cause of those that follow."""
        if not self.fault:
            self.fault = fault
