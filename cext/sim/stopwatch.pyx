"""Lets the host's computing pass as air time in the simulated room, and times each RN16's way to its ACK.

The host is whatever runs between the room's reads and writes. Time in which its thread was not scheduled is left out,
as real-time priority would keep it from arising. With a slowdown of 0, computing is free and nothing is timed.
"""
from libc.math cimport INFINITY
from posix.time cimport CLOCK_MONOTONIC, CLOCK_THREAD_CPUTIME_ID

from reader._ext.sim.world cimport clock_s

cdef double SUSPECT_S = 30e-6  # the thread's own clock is slow to read, so only a longer span is checked against it


cdef class Stopwatch:
    def take_turns(self):
        """(tags, whether one was acknowledged, seconds or None) for each occupied slot that is over."""
        cdef Turn turn
        cdef int over = self.turn_count - (self.due_s < INFINITY and self.turn_count > 0)
        turns = [(turn.tags, turn.right, turn.spent_s if turn.spent_s >= 0 else None) for turn in self.turns[:over]]
        if over < self.turn_count:
            self.turns[0] = self.turns[over]
        self.turn_count -= over
        return turns

    cdef void charge(self) noexcept nogil:
        """The host calls the room."""
        if not self.slowdown:
            return
        cdef double now_s = clock_s(CLOCK_MONOTONIC), span_s = now_s - self.mark_s if self.mark_s else 0
        if span_s > SUSPECT_S:
            span_s = max(span_s - self._take_unscheduled_s(), 0)
        self.mark_s = now_s
        self.busy_s += span_s
        self.world.host_s += self.slowdown * span_s
        self.spent_s += max(min(self.slowdown * span_s, self.world.host_s - self.due_s), 0)

    cdef void resume(self) noexcept nogil:
        """The room has done its own work, which is not charged."""
        if not self.slowdown:
            return
        cdef double now_s = clock_s(CLOCK_MONOTONIC)
        if now_s - self.mark_s > SUSPECT_S:
            self._take_unscheduled_s()
            now_s = clock_s(CLOCK_MONOTONIC)
        self.mark_s = now_s

    cdef void wrote(self, double until_s) noexcept nogil:
        if self.slowdown and self.world.host_s >= self.due_s:
            self.write_count = min(self.write_count + 1, <int>MAX_WRITES)
            self.writes[self.write_count - 1] = Write(until_s, self.spent_s)

    cdef void slot(self, int tags, double end_s) noexcept nogil:
        """So many tags have begun to answer, and the last will be done at `end_s`."""
        self.due_s, self.write_count = INFINITY, 0
        if self.slowdown and tags and self.turn_count < MAX_TURNS:
            self._take_unscheduled_s()
            self.turns[self.turn_count] = Turn(tags, False, -1)
            self.turn_count += 1
            self.due_s = end_s + self.world.half_trip_s
            self.spent_s = max(self.world.host_s - self.due_s, 0)

    cdef void acknowledged(self, double end_s, bint right) noexcept nogil:
        """Tags have heard an ACK. Its bits were all chosen by the write that reached its end."""
        cdef int k = 0
        if self.due_s == INFINITY or not self.turn_count:
            return
        while k < self.write_count - 1 and self.writes[k].until_s < end_s:
            k += 1
        self.turns[self.turn_count - 1].right = right
        self.turns[self.turn_count - 1].spent_s = self.writes[k].spent_s if self.write_count else 0
        self.due_s = INFINITY

    cdef double _take_unscheduled_s(self) noexcept nogil:
        cdef double before_s = self.unscheduled_s
        self.unscheduled_s = clock_s(CLOCK_MONOTONIC) - clock_s(CLOCK_THREAD_CPUTIME_ID)
        return max(self.unscheduled_s - before_s, 0)
