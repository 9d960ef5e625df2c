"""Keeps one emitter just far enough ahead of the receiver.

All times are the receiver's. A sample that is handed over at `present` is heard at `present + trip` at the soonest,
so the signal must always be queued up to `present + lead`, where the lead is the trip and a margin. A `hold` is the
point up to which the signal is decided. Time to listen or detect therefore ends at `hold - lead`.
"""
from libc.math cimport INFINITY, ceil

from reader._ext.loop.rx_stream cimport RxStream
from reader._ext.loop.transmitter cimport PieTiming, Transmitter

cdef double RAMP_S = 100e-6
cdef double SETTLE_S = 1550e-6  # the standard's 1500 us, and a little for the radio's filters
cdef double OFF_S = 1050e-6
cdef double SURE_SHORTFALL_S = 3e-6  # by the radio's own clock. The host's is too rough to go by
cdef double HARMLESS_GAP_S = 25e-6  # two delimiters. After a longer one, tags are given time to power up again
cdef int NAK = 0b11000000  # harmless to a tag that has just powered up, so it serves to find the timing
# A burst that clips has come back, so its command is lost if it has not been heard this much later.
cdef double CLIPPED_PROBE_S = 10e-3
cdef int CLIPPED_PEAK = 32112  # as in reader/radio/gain.py
cdef double LIGHT_PATIENCE_S = 3e-3
cdef double FLUSH_PATIENCE_S = 0.1
cdef double MAX_LISTEN_S = 500e-6, SHORT_LISTEN_S = 50e-6
cdef double REST_STEP_S = 1e-3
# A detector's step is taken to last at least this long. In the simulator, where computing takes no air time, that is
# the only limit on their number, so runs repeat exactly.
cdef double STEP_S = 1.5e-6
cdef double LONG_STEPS = 0.03, LONG_REACTIONS = 0.2  # the shares that outlast their estimates
cdef double STEP_NUDGE = 0.15, REACTION_NUDGE = 0.04  # of the estimate
cdef double LEAST_NUDGED_S = 7e-6
cdef double SLACK_S = 50e-6
cdef double WINDOW_STEP_REACTIONS = 4  # a step of the work on the noise's spectrum, of which a window has six
cdef double WINDOW_PATIENCE_S = 0.03
cdef double LISTEN_REACTIONS = 12  # a slow host reads more at a time


cdef inline double nudged(double estimate_s, double taken_s, double longer_share, double nudge) noexcept nogil:
    """The estimate settles where that share of the times is longer, so a rare stall hardly moves it."""
    return max(estimate_s + ((taken_s > estimate_s) - longer_share) * nudge * max(estimate_s, LEAST_NUDGED_S), 0.0)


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
    def lit(self):
        return self.tx is not None and self.tx.lit

    def probe(self, double patience_s=0.3):
        """Send one short burst whole, so that no round trip is too long for it, and set `measured_trip_s`."""
        cdef double until_s = INFINITY
        if self.tx is None or self.tx.lit:
            raise ValueError("a probe needs an emitter that is off")
        with nogil:
            self._queue_burst(patience_s)
            self.tx.fall(self.tx.end_s() + 8 * self.tx.pie.data1_s, RAMP_S)
            while self.receiver.awaiting() and not self.fault:
                self.listen(INFINITY, INFINITY)
                self.send(INFINITY)
                if self.receiver.stream.peak >= CLIPPED_PEAK:
                    until_s = min(until_s, self.rx.now_s() + CLIPPED_PROBE_S)
                if self.rx.now_s() > until_s and self.receiver.awaiting():
                    self._fail(NOT_HEARD)
            self._measure()
            self.end_burst()

    def carrier_off(self):
        """Turn the carrier off, and wait until it has been off for as long as tags need."""
        if self.lit:
            with nogil:
                self.resume()
                self.end_burst()

    def rest(self, double until_s):
        """Only receive."""
        if self.lit:
            raise ValueError("the emitter is still on")
        with nogil:
            self._rest(until_s)

    cdef bint listen(self, double until_s, double hold_s) noexcept nogil:
        """Read some samples, towards `until_s`. False, having read none, when it is time to decide."""
        return self.listen_before(until_s, hold_s, 0)

    cdef bint listen_before(self, double until_s, double hold_s, double reserve_s) noexcept nogil:
        """The same, but `reserve_s` is left for working on the samples."""
        cdef double now_s = self.rx.now_s(), present_s = self._likely_present_s(), rate_hz = self.rx.rate_hz
        cdef double limit_s = hold_s - self.lead_s - reserve_s
        cdef double span_s = min(max(until_s, present_s) - now_s, max(MAX_LISTEN_S, LISTEN_REACTIONS * self.reaction_s))
        cdef int block = self.rx.block_samples
        cdef double affordable = max(limit_s - now_s, 0.0) * rate_hz / block
        cdef int blocks = <int>min(max(ceil(span_s * rate_hz / block), 1.0), affordable)
        if self.fault or present_s > limit_s or not blocks:
            return False
        cdef double slack_s = max(self.slack_s, SLACK_S + self.reaction_s)
        cdef double heard_s = max(now_s + blocks * block / rate_hz, present_s)
        cdef double wanted_s = max(heard_s + self.lead_s + slack_s, self.firm_s)
        if self.tx.head_s() < min(wanted_s - (SLACK_S if self.receiver.frugal else 0), hold_s):
            self.send(min(wanted_s, hold_s))
        self.untimed_steps = 0
        if self.tx.full:  # a radio with a short queue must be served more often
            blocks = min(blocks, <int>ceil(SHORT_LISTEN_S * rate_hz / block))
        self._allow_analysis(self.tx.head_s() - self.lead_s - heard_s - self.reaction_s)
        self.rx.pull(blocks * block)
        self.tx.origin_s += self.receiver.take_error_s()
        if self.rx.broken:
            self._fail(RECEIVER_STALLED if self.rx.stalled else SAMPLES_LOST)
        elif self.receiver.out_of_step:
            self.check()
            self._fail(NOT_HEARD)
        return not self.fault

    cdef void detect(self, double span_s, double hold_s, bint needed) noexcept nogil:
        """Step the detector while it has work and time, for about `span_s` at most; at least once if `needed`."""
        cdef double present_s, before_s, until_s
        if self.fault or not self.receiver.detecting:
            return
        if self.receiver.frugal:
            self._detect_frugally(hold_s, needed)
            return
        present_s = self._present_s()
        until_s = min(present_s + span_s + 2 * self.step_s, hold_s - self.lead_s)
        self.detected_s = max(self.detected_s, self.rx.now_s())
        while self.receiver.detecting and (needed or max(self.detected_s, present_s) + self.step_s <= until_s):
            if self.tx.head_s() < present_s + self.lead_s + self.slack_s / 2 + self.step_s:
                self.send(min(max(present_s + self.lead_s + self.slack_s + 2 * self.step_s, self.firm_s), hold_s))
            self.receiver.step_detector()
            before_s, present_s = present_s, self._present_s()
            self.detected_s += STEP_S
            self.step_s = nudged(self.step_s, present_s - before_s, LONG_STEPS, STEP_NUDGE)
            if needed:
                self._time_reaction(present_s)
            needed = False

    cdef void _detect_frugally(self, double hold_s, bint needed) noexcept nogil:
        """Asking the time can cost as much as a step, so the steps are counted instead."""
        while self.receiver.detecting and (
                needed or self._likely_present_s() + 2 * self.reaction_s <= min(hold_s, self.tx.head_s()) - self.lead_s):
            self.receiver.step_detector()
            self.untimed_steps, needed = self.untimed_steps + 1, False

    cdef void send(self, double until_s) noexcept nogil:
        cdef double head_s = self.tx.head_s(), present_s
        self.tx.send(until_s)
        if self.tx.head_s() > head_s and not self.fault:
            present_s = self.rx.present_s()
            self.shortfall_s = max(self.shortfall_s, present_s + self.trip_s - head_s)
            if self.untimed_steps == 1:
                self._time_reaction(present_s)
            elif not self.reactions and self.rx.samples > self.timed_samples:
                self._guess_reaction(present_s)
            self.untimed_steps = 0
        if self.tx.failed:
            self._fail(EMITTER_FAILED)

    cdef double soonest_s(self) noexcept nogil:
        """The earliest start of a command that is not yet queued."""
        return self.tx.head_s() + self.tx.pie.edge_s / 2

    cdef void check(self) noexcept nogil:
        self.tx.poll()
        self.check_queue()
        if self.tx.starved:
            self._fail(STARVED)

    cdef void check_queue(self) noexcept nogil:
        """A radio's report of an underflow can take long to arrive, and some send none."""
        # The round trip includes the time to make a burst's first write, which other writes may take less of.
        cdef bint ran_dry = self.rx.port.clock != NULL and self.shortfall_s > SURE_SHORTFALL_S + self.reaction_s / 2
        if self.tx.lit and (ran_dry or self.tx.head_s() < self.rx.present_s() + self.trip_s - self.slack_s):
            self._fail(STARVED)

    cdef void start_burst(self) noexcept nogil:
        """Power the tags up, and tie this burst to the receiver's time."""
        self._queue_burst(LIGHT_PATIENCE_S)
        self.send(self.tx.end_s() + 2 * self.lead_s)
        self.hear_out()
        self._measure()

    cdef double bridge_gap(self, double t4_s, double limit_s) noexcept nogil:
        """After an underflow, find the timing again without ending the burst. Returns when a command may follow.

        The fault stands if that cannot be done by `limit_s`, or if the carrier has gone for so long that it is off.
        """
        cdef double origin_s = self.tx.origin_s, dry_s, gap_s
        if self.fault != STARVED or self.tx.failed or self.rx.broken:
            return 0
        self.tx.poll()
        if not self.rx.timed and (self.receiver.slip_s < 0 or not self.tx.starved):  # samples may have been lost
            return 0
        dry_s = self.rx.present_s() + self.trip_s
        gap_s = max(self.shortfall_s, dry_s - self.tx.head_s())
        if self.tx.head_s() < dry_s - OFF_S or (
                max(self.tx.end_s(), self.tx.head_s()) + 2 * (gap_s + SETTLE_S + self.lead_s) > limit_s):
            return 0
        self.tx.origin_s += max(gap_s, 0.0)
        # A command may have been left half sent. Any sooner, and the NAK's delimiter could pass for its TRcal.
        self._queue_nak(max(self.tx.end_s() + 2 * t4_s, self.soonest_s(), dry_s + SETTLE_S * (gap_s > HARMLESS_GAP_S)))
        self.receiver.expect_again(self.tx.end_s(), 8, 8 * self.tx.pie.tari_s, OFF_S)
        self.fault, self.firm_s, self.shortfall_s = NO_FAULT, 0, 0
        self.hear_out()
        if self.fault:
            self.fault, self.shortfall_s = STARVED, gap_s
            return 0
        if self.tx.origin_s < origin_s - HARMLESS_GAP_S and not self.rx.timed:
            self.receiver.slip_s, self.fault = self.tx.origin_s - origin_s, STARVED  # which `end_burst` puts right
            return 0
        self.tx.poll()
        self.tx.starved, self.shortfall_s, self.bridged_s = False, 0, gap_s
        return max(self.tx.end_s() + t4_s, dry_s + SETTLE_S * (self.tx.origin_s - origin_s > HARMLESS_GAP_S))

    cdef void hear_out(self) noexcept nogil:
        """Listen until every queued command has come back."""
        if self.receiver.awaiting():  # nothing is urgent, so a slow host may as well have time for a stall
            self.send(self.tx.end_s() + self.lead_s + 5 * self.reaction_s)
        while self.receiver.awaiting() and self.listen(max(self.rx.now_s() + 50e-6, self.tx.end_s()), INFINITY):
            pass
        if not self.fault:
            self.offset_hz = self.receiver.stream.carrier.offset_hz()

    cdef void analyse_if_overdue(self) noexcept nogil:
        """Where no reply has been long enough to leave time for the spectrum, the next command waits for it."""
        cdef double waited_s = self.rx.now_s() - self.receiver.stream.cleaner.window.end / self.rx.rate_hz
        if self.receiver.stream.cleaner.has_window() and waited_s > WINDOW_PATIENCE_S:
            self.send(self.rx.present_s() + self.lead_s + 8 * WINDOW_STEP_REACTIONS * self.reaction_s + MAX_LISTEN_S)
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
            self._fail(PLANNER_LATE)

    cdef void end_burst(self) noexcept nogil:
        cdef double dry_s = self.rx.present_s() + self.trip_s
        if self.tx.lit and (self.tx.head_s() < dry_s - OFF_S or self.tx.failed):
            self.tx.cut()  # the carrier is gone already, and a ramp would only bring it back
        elif self.tx.lit and self.tx.final < 0:
            self.tx.fall(max(self.tx.head_s(), self.tx.end_s() + self.tx.pie.data1_s), RAMP_S)
        while self.tx.lit:
            self.send(INFINITY)
            if self.tx.lit and (
                    self.tx.failed or not self.rx.pull(self.rx.block_samples + 64)
                    or self.rx.present_s() > dry_s + FLUSH_PATIENCE_S):
                self.tx.cut()
                self.fault = EMITTER_FAILED
        self.off_at_s = max(self.tx.head_s(), dry_s)
        self._rest(self.off_at_s + OFF_S)
        # Missing samples bring a command early. Where timestamps show that none is, a gap has passed for a pulse.
        if self.fault == NOT_HEARD and (self.receiver.slip_s > 0 or (self.receiver.slip_s and self.rx.timed)):
            self.fault = STARVED
        elif self.fault in (NOT_HEARD, STARVED) and self.receiver.slip_s < 0 and not self.rx.timed:
            self.fault = SAMPLES_LOST
            self.rx.lost_samples += <long long>(0.5 - self.receiver.slip_s * self.rx.rate_hz)
        self.receiver.forget()

    cdef void _allow_analysis(self, double spare_s) noexcept nogil:
        cdef double steps = max(spare_s, 0.0) / (WINDOW_STEP_REACTIONS * self.reaction_s + 1e-9)
        self.receiver.stream.cleaner.steps_allowed = <int>min(steps, 1e3)

    cdef void _guess_reaction(self, double present_s) noexcept nogil:
        """Until a slot has been timed, the quickest write after a read stands in for it."""
        cdef double guess_s = 3 * (present_s - self.rx.read_at_s)
        self.reaction_s = min(self.reaction_s, guess_s) if self.timed_samples else guess_s
        self.timed_samples = self.rx.samples

    cdef void _time_reaction(self, double present_s) noexcept nogil:
        cdef double taken_s = present_s - self.rx.read_at_s
        self.reactions += self.reactions < 100
        self.reaction_s = nudged(self.reaction_s, taken_s, LONG_REACTIONS, max(3.0 / (self.reactions + 9), REACTION_NUDGE))

    cdef double _present_s(self) noexcept nogil:
        if self.rx.port.clock:
            self.tx.poll()  # a clock that a driver keeps on the host may move only in its stream calls
        return self.rx.present_s()

    cdef double _likely_present_s(self) noexcept nogil:
        cdef double present_s = self.rx.present_s()
        if self.untimed_steps:
            return max(present_s, self.rx.read_at_s + (self.untimed_steps - 0.3) * self.reaction_s)
        return present_s

    cdef void _queue_burst(self, double patience_s) noexcept nogil:
        """Queue the start of a burst and its first command."""
        self.rx.drain()
        self.rx.broken = False
        self.fault = RECEIVER_STALLED if self.rx.stalled else NO_FAULT
        self.tx.poll()  # what the last burst left behind says nothing about this one
        self.lit_at_s, self.measured_trip_s, self.planner_s = self.rx.present_s() + self.trip_s, -1, 0
        self.bursts, self.firm_s, self.untimed_steps = self.bursts + 1, 0, 0
        self.tx.rise(self.lit_at_s, RAMP_S)
        self._queue_nak(self.lit_at_s + RAMP_S + SETTLE_S)
        self.receiver.expect_first(self.tx.end_s(), 8, patience_s)
        if not self.fault:
            self.send(self.tx.end_s())
        self.shortfall_s = 0

    cdef void _queue_nak(self, double start_s) noexcept nogil:
        cdef int k
        self.tx.frame_sync(start_s)
        for k in range(7, -1, -1):
            self.tx.bit(NAK >> k & 1)

    cdef void _measure(self) noexcept nogil:
        if not self.fault:
            self.measured_trip_s = max(self.trip_s + self.tx.origin_s - self.lit_at_s, 0.0)
            self.lit_at_s = self.tx.origin_s

    cdef void _rest(self, double until_s) noexcept nogil:
        cdef double left_s = until_s - self.rx.now_s()
        self.receiver.stream.cleaner.steps_allowed = 2 if self.receiver.frugal else -1
        while left_s > 0 and not self.rx.stalled:
            self.rx.pull(<int>ceil(min(left_s, REST_STEP_S) * self.rx.rate_hz))
            left_s = until_s - self.rx.now_s()
        if self.rx.stalled:
            self.fault = RECEIVER_STALLED

    cdef void _fail(self, Fault fault) noexcept nogil:
        """The first fault is the cause of those that follow."""
        if not self.fault:
            self.fault = fault
