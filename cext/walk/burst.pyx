"""One burst of carrier, filled with batches of commands that wait for no reply.

    add() -> lines -> edges in the transmitter -> the radio's queue -> the air -> the echo -> take()

All times are the receiver's, as in the slot loop. The radio is kept `margin_s` ahead, and no more, since whatever it
has been given will be sent even if the reader stops.
"""
from libc.math cimport INFINITY, ceil
from libc.stdint cimport int64_t

from reader._ext.loop.live_receiver cimport LiveReceiver
from reader._ext.loop.rx_stream cimport READ_TIMEOUT_US, RxStream
from reader._ext.loop.transmitter cimport PieTiming, Transmitter
from reader._ext.walk.answer cimport LISTEN_NOT, LISTEN_REPLY, Answer, Listen
from reader._ext.walk.echo cimport MAX_LINES, Echo, Line

cdef double RAMP_S = 100e-6, OFF_S = 1050e-6
cdef double STEP_S = 4e-3, RUN_S = 12e-3  # of samples: between two turns of the transmitter, and of the planner
cdef double REACH_STEP_S = 0.5e-3
cdef long STEP_TIMEOUT_US = 5000  # the transmitter cannot wait while a long block of them fills
cdef double REFUSAL_S = 0.5  # past the round trip, a radio that takes no samples has failed
cdef int MOST_STEPS = 12, MAX_BITS = 308
cdef bytes NAK = b"11000000"  # harmless, and its echo vouches for the last slot and shows that the burst is over


cdef void hand_over(Transmitter tx, RxStream rx, double until_s) noexcept nogil:
    """A full queue may still take a few samples at a time, as fast as it sends them. Nothing would be received then."""
    cdef double head_s = tx.head_s(), began_s = rx.present_s()
    while tx.send_some(until_s):
        if tx.head_s() - head_s < 2 * (rx.present_s() - began_s):
            tx.full = True
            return
        head_s, began_s = tx.head_s(), rx.present_s()


cdef class Burst:
    cdef RxStream rx
    cdef Transmitter tx
    cdef Echo echo
    cdef object batches  # on their way; they own the bits that the lines point to
    cdef int64_t first, taken, added  # lines: the burst's first, the first not yet returned, and the next to come
    cdef int64_t fresh  # the first line that left after the queue last ran dry
    cdef double trip_s, patience_s, free_s, served_at_s, progress_at_s
    cdef double reach_s  # how far past the present the radio's queue was last found to go
    cdef bint closing
    cdef public double margin_s
    cdef readonly bint active, failed, unheard
    cdef readonly double lit_at_s, longest_wait_s
    cdef double carrier_s, off_at_s

    def __cinit__(self, RxStream rx not None, LiveReceiver receiver not None):
        self.rx, self.echo, self.batches = rx, Echo(receiver.stream, receiver.events), []

    def rehearse(self, Transmitter tx not None, double trip_s):
        """The longest burst that this radio can send without a gap, found by sending zeros. It is usually infinite.

        A short queue may be filled by the round trip alone, or run dry while one of the receiver's blocks is awaited.
        """
        if self.active or tx.lit or not 0 <= trip_s <= 10:
            raise ValueError("the last burst is not over, or the round trip is out of range")
        cdef double capacity_s = INFINITY, until_s
        cdef bint dry = False
        with nogil:
            self.rx.drain()
            self.trip_s, self.reach_s, tx.padded = trip_s, INFINITY, True
            tx.stay_dark(max(self.rx.present_s() + trip_s, tx.head_s()))
            until_s = tx.origin_s + self.rx.block_s()
            while self.rx.present_s() < until_s and not (dry or tx.failed or self.rx.stalled):
                hand_over(tx, self.rx, self._goal_s())
                if tx.full:
                    capacity_s = min(capacity_s, tx.written / tx.rate_hz)
                self._receive(STEP_S / 4)
                dry = tx.head_s() < self.rx.present_s() + trip_s
            tx.cut()
        return capacity_s if dry else INFINITY

    def light(self, Transmitter tx not None, PieTiming pie, double trip_s, double patience_s, double settle_s):
        """The first command follows `settle_s` of carrier. One that is `patience_s` late is given up."""
        if self.active or tx.lit:
            raise ValueError("the last burst is not over")
        if not (0 <= trip_s <= 10 and 0 < patience_s <= 60 and 0 < settle_s <= 1
                and 0 < pie.edge_s <= pie.pulse_s < pie.tari_s < pie.data1_s < 1e-3):
            raise ValueError("the round trip or the symbols are out of range")
        with nogil:
            self.rx.drain()
        self.tx, self.trip_s, self.patience_s, self.free_s = tx, trip_s, patience_s, RAMP_S + settle_s
        self.served_at_s = self.progress_at_s = self.rx.present_s()
        self.lit_at_s = max(self.served_at_s + trip_s, tx.head_s())
        tx.pie, tx.padded = pie, True
        tx.rise(self.lit_at_s, RAMP_S)
        self.first = self.taken = self.fresh = self.added
        self.batches = []
        self.echo.begin(self.first)
        self.rx.consumer, self.active = self.echo, True
        self.closing = self.failed = self.unheard = False
        self.longest_wait_s, self.carrier_s, self.reach_s = 0, 0, INFINITY

    @property
    def present_s(self):
        return self.rx.present_s()

    @property
    def end_s(self):
        """When what has been added will be over."""
        return self.tx.origin_s + self.free_s if self.active else 0.0

    @property
    def length_s(self):
        return self.free_s

    @property
    def hungry(self):
        """The next run needs another batch, or the end."""
        return self.active and not self.closing and self.added - self.taken < MAX_LINES // 2 and (
            self.tx.origin_s + self.free_s < self._goal_s() + RUN_S + STEP_S + self.rx.block_s())

    @property
    def lateness_s(self):
        """Of the burst's start, against `lit_at_s`. None if its first command was not heard."""
        heard = self.echo.found and self.echo.first_heard == self.first
        return self.echo.first_origin_s - self.lit_at_s if heard else None

    @property
    def offset_hz(self):
        return self.echo.offset_hz

    @property
    def counts(self):
        """Commands sent and heard, gaps in the carrier, and silent losses of samples, in all bursts so far."""
        return self.added, self.echo.commands, self.echo.gaps, self.echo.losses

    def add(self, commands):
        """Each is its bits as bytes, its TRcal or 0, the carrier that must follow it, and a Listen."""
        commands = tuple(commands)
        if not self.active or self.closing or not 0 < len(commands) < MAX_LINES - (self.added - self.taken):
            raise ValueError("the burst has no room for this batch")
        cdef bytes bits
        cdef double trcal_s, wait_s, free_s = self.free_s
        cdef int listen
        cdef int64_t added = self.added
        try:
            for command in commands:
                bits, trcal_s, wait_s, listen = command[:4]
                if not (0 < len(bits) <= MAX_BITS and 0 <= trcal_s < 1e-3 and self.tx.pie.edge_s < wait_s < 1
                        and 0 <= listen <= LISTEN_REPLY):
                    raise ValueError("a command or its times are out of range")
                self._append(bits, len(bits), trcal_s, wait_s, <Listen>listen, self.added == added)
        except Exception:
            self.added, self.free_s = added, free_s
            raise
        self.batches.append(commands)

    def pause(self, double span_s):
        """Plain carrier before the next batch."""
        if self.active and not self.closing and 0 < span_s < 10:
            self.free_s += span_s

    def finish(self):
        """End the burst after what has been added."""
        if self.active and not self.closing:
            self.closing = True
            self._append(NAK, 8, 0, 2 * self.tx.pie.data1_s, LISTEN_NOT, False)

    def abort(self):
        """End the burst as soon as it can be. Batches that have not left come back unanswered."""
        cdef Line *line = self.echo.line(self.echo.sent)
        if self.active and self.echo.sent < self.added:
            self.free_s, self.added, self.closing = line.start_s, self.echo.sent, False
        self.finish()

    def drop(self):
        """Forget the burst, since its radio has been switched off."""
        self.echo.end()
        self.active, self.rx.consumer, self.tx = False, None, None

    def run(self):
        """Serve the transmitter, and receive for some milliseconds. `active` is cleared once the carrier is off."""
        cdef double until_s = self.rx.present_s() + RUN_S
        cdef int steps = 0
        if not self.active:
            return
        with nogil:
            self._serve()
            # Samples that are waiting take no air time, and a receiver that gives none takes the host's.
            while not steps or (steps < MOST_STEPS and self.rx.present_s() < until_s and not self._over()):
                self._receive(STEP_S if self.tx.lit and self.reach_s > self.trip_s + 3 * STEP_S else STEP_S / 4)
                self._follow_echo()
                self._serve()
                steps += 1
            self.tx.poll()  # only to empty the driver's reports, as the echo tells more
        self.carrier_s = min(self.tx.written / self.tx.rate_hz, self.free_s + RAMP_S)
        self.off_at_s = self.tx.origin_s + self.carrier_s
        if self._over():
            self.drop()

    def take_carrier(self):
        """When the last burst's carrier began and ended, as if it had had no gap. None if it has been taken."""
        times_s = (self.off_at_s - self.carrier_s, self.off_at_s) if self.carrier_s else None
        self.carrier_s = 0
        return times_s

    def take(self):
        """For each batch that is over, oldest first, an Answer to each command that listens, or None if it was lost."""
        cdef Line *line
        cdef Answer answer
        cdef int64_t index
        over = []
        while self.batches and (not self.active or self.taken + len(self.batches[0]) <= self.echo.settled()):
            answers = []
            for index, command in enumerate(self.batches.pop(0), self.taken):
                line = self.echo.line(index)
                if index < self.added and line.measured:
                    answer = Answer.__new__(Answer)
                    answer.reading = line.reading
                    answers.append(answer)
                elif command[3]:
                    answers.append(None)
                self.taken += 1
            over.append(answers)
        return over

    cdef void _append(self, const char *bits, int length, double trcal_s, double wait_s, Listen listen,
                      bint opens) noexcept nogil:
        cdef Line *line = self.echo.line(self.added)
        cdef const PieTiming *pie = &self.tx.pie
        cdef int k, ones = 0
        for k in range(length):
            ones += bits[k] & 1
        line.bits, line.length, line.trcal_s, line.listen = bits, length, trcal_s, listen
        line.opens, line.measured, line.start_s = opens, False, self.free_s
        line.end_s = (self.free_s + pie.delimiter_s + trcal_s + (length - ones + 2) * pie.tari_s
                      + (ones + 1) * pie.data1_s)
        self.free_s = line.end_s + wait_s
        self.added += 1

    cdef bint _over(self) noexcept nogil:
        if self.tx.lit or self.failed or self.rx.stalled:
            return not self.tx.lit
        if self.rx.present_s() > self.tx.head_s() + 2 * self.patience_s:
            return True  # the samples have fallen behind the clock, or some were lost without a word
        return self.echo.awaited == self.added and self.rx.now_s() > self.tx.end_s() + OFF_S

    cdef void _receive(self, double span_s) noexcept nogil:
        self.rx.timeout_us = STEP_TIMEOUT_US
        self.rx.pull(<int>ceil(span_s * self.rx.rate_hz))
        self.rx.timeout_us = READ_TIMEOUT_US

    cdef double _goal_s(self) noexcept nogil:
        # Samples that a full queue refuses would have been rendered for nothing.
        return self.rx.present_s() + min(self.trip_s + self.margin_s, self.reach_s)

    cdef void _serve(self) noexcept nogil:
        cdef double present_s = self.rx.present_s(), dry_s = present_s + self.trip_s - self.tx.head_s()
        cdef int64_t written = self.tx.written
        if not self.tx.lit:
            return
        self.longest_wait_s, self.served_at_s = max(self.longest_wait_s, present_s - self.served_at_s), present_s
        if dry_s > 0:  # the rest comes that much later, and must not be heaped up to make good the time
            self.tx.origin_s += dry_s
            self.fresh = self.echo.sent if written else self.fresh
        self._send(self._goal_s())
        self.reach_s = max(self.tx.head_s() - present_s, self.trip_s) if self.tx.full else self.reach_s
        self.reach_s += REACH_STEP_S
        if self.tx.written > written or not self.tx.full:
            self.progress_at_s = present_s
        self.failed = self.tx.failed or present_s > self.progress_at_s + self.trip_s + REFUSAL_S
        if self.tx.lit and (self.failed or self.rx.stalled):
            self.tx.cut()

    cdef void _send(self, double goal_s) noexcept nogil:
        cdef Line *line
        cdef double next_s
        cdef int k
        while True:
            line = self.echo.line(self.echo.sent)
            while self.echo.sent < self.added and self.tx.has_room() and self.tx.origin_s + line.start_s < goal_s:
                self.tx.frame_sync(self.tx.origin_s + line.start_s)
                if line.trcal_s:
                    self.tx.symbol(line.trcal_s)
                for k in range(line.length):
                    self.tx.bit(line.bits[k] & 1)
                self.echo.sent += 1
                line = self.echo.line(self.echo.sent)
            if self.closing and self.echo.sent == self.added:
                if self.tx.final < 0:
                    self.tx.fall(self.tx.origin_s + self.free_s, RAMP_S)
                hand_over(self.tx, self.rx, goal_s)
                return
            next_s = self.tx.origin_s + (line.start_s if self.echo.sent < self.added else self.free_s)
            hand_over(self.tx, self.rx, min(goal_s, self.tx.start_hold_s(next_s)))
            if self.tx.full or self.tx.failed or self.echo.sent == self.added or next_s >= goal_s:
                return
            self.tx.drop_sent_edges()

    cdef void _follow_echo(self) noexcept nogil:
        cdef int64_t index = self.echo.awaited
        if self.echo.last_heard >= self.fresh or (self.echo.last_heard >= 0 and self.echo.origin_s > self.tx.origin_s):
            self.tx.origin_s = self.echo.origin_s
        cdef double overdue_s = self.rx.now_s() - self.tx.origin_s - self.patience_s
        while index < self.echo.sent and self.echo.line(index).end_s < overdue_s:
            index += 1
        self.unheard |= index > self.echo.awaited
        self.echo.give_up(index)
