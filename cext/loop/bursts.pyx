"""Turns the carrier on and off, and ties each burst of it to the receiver's time by hearing a NAK come back.

    off   ramp  settling  NAK  slots ...  gap  (settling)  NAK  slots ...  ramp  off
"""
from libc.math cimport INFINITY, ceil

from reader._ext.loop.duplex cimport EMITTER_FAILED, NO_FAULT, NOT_HEARD, RECEIVER_STALLED, SAMPLES_LOST, STARVED

cdef double RAMP_S = 100e-6
cdef double SETTLE_S = 1550e-6  # the standard's 1500 us, and a little for the radio's filters
cdef double OFF_S = 1050e-6
cdef double HARMLESS_GAP_S = 25e-6  # two delimiters. After a longer one, tags are given time to power up again
cdef double LONGEST_GAP_S = 10e-3  # that is bridged
cdef int NAK = 0b11000000  # harmless to a tag that has just powered up, so it serves to find the timing
# A burst that clips has come back, so its command is lost if it has not been heard this much later.
cdef double CLIPPED_PROBE_S = 10e-3
cdef int CLIPPED_PEAK = 32112  # as in reader/radio/gain.py
cdef double LIGHT_PATIENCE_S = 3e-3
cdef double FLUSH_PATIENCE_S = 0.1
cdef double REST_STEP_S = 1e-3


cdef class Bursts(Duplex):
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
                    self.fail(NOT_HEARD)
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

    cdef void start_burst(self) noexcept nogil:
        """Power the tags up, and tie this burst to the receiver's time."""
        self._queue_burst(LIGHT_PATIENCE_S)
        self.send(self.tx.end_s() + 2 * self.lead_s)
        self.hear_out()
        self._measure()

    cdef bint gap_within(self, double start_s, double end_s) noexcept nogil:
        """Whether the command between these times has a gap in it that no tag could overlook."""
        return (self.shortfall_s > HARMLESS_GAP_S + self.pace.write_s
                and start_s + self.tx.pie.delimiter_s < self.short_at_s < end_s - self.tx.pie.tari_s)

    cdef double bridge_gap(self, double t4_s, double limit_s) noexcept nogil:
        """After an underflow, find the timing again without ending the burst. Returns when a command may follow.

        The fault stands if that cannot be done by `limit_s`, or if the carrier has been gone for long.
        """
        cdef double origin_s = self.tx.origin_s, dry_s, gap_s
        if self.fault != STARVED or self.tx.failed or self.rx.broken:
            return 0
        self.tx.poll()
        if not self.rx.timed and (self.receiver.slip_s < 0 or not self.tx.starved):  # samples may have been lost
            return 0
        dry_s = self.rx.present_s() + self.trip_s
        gap_s = max(self.shortfall_s, dry_s - self.tx.head_s())
        if gap_s > LONGEST_GAP_S or (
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
