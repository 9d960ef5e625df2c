"""What is to go wrong in the simulated room: faults that a test schedules, and the host's random stalls."""
from libc.math cimport INFINITY, log

from reader._ext.sim.world cimport either_way


cdef class Mishaps:
    def __cinit__(self, int emitters):
        self.emitters, self.stall.kind, self.stall.at_s = emitters, HOST_STALL, INFINITY

    def schedule(self, double at_s, int kind, double seconds, int emitter):
        cdef int place = self.count
        if place == MAX_MISHAPS or not (0 <= seconds <= 60 and 0 <= emitter < self.emitters):
            raise ValueError("there are too many faults, or one lasts over a minute or names no emitter")
        while place and self.coming[place - 1].at_s <= at_s:
            self.coming[place] = self.coming[place - 1]
            place -= 1
        self.coming[place] = Mishap(at_s, kind, seconds, emitter)
        self.count += 1

    def stall_at_random(self, double per_s, double longest_s, uint64_t seed):
        if not (0 < per_s <= 1e4 and 0 <= longest_s <= 60):
            raise ValueError("the host's stalls are out of range")
        self.stalls_per_s, self.longest_stall_s, self.dice = per_s, longest_s, seed
        self._plan_stall(0)

    cdef bint take_due(self, double air_s, double host_s, Mishap *due) noexcept nogil:
        if self.count and self.coming[self.count - 1].at_s <= air_s:
            self.count -= 1
            due[0] = self.coming[self.count]
            return True
        if self.stall.at_s <= host_s:
            due[0] = self.stall
            self._plan_stall(host_s + due.seconds)
            return True
        return False

    cdef void _plan_stall(self, double from_s) noexcept nogil:
        self.stall.at_s = from_s - log(0.5 - 0.5 * either_way(&self.dice)) / self.stalls_per_s
        self.stall.seconds = self.longest_stall_s * (0.5 + 0.5 * either_way(&self.dice))
