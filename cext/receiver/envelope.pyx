"""The size of the first antenna's samples: whether there is a carrier, and where its pulses' edges are."""
cimport cython
from libc.math cimport lround, sqrt

from reader._ext.receiver.carrier cimport find_outside, quarter_power
from reader._ext.receiver.history cimport CLEAR_KEPT

# Levels against the carrier: an edge is noticed at FALL or RISE, and timed at MIDDLE.
cdef double FALL = 0.42, MIDDLE = 0.55, RISE = 0.68
cdef int EAGER_SEARCHES = 64
cdef int LAZY_BLOCKS = 7  # are passed over between later searches, since a carrier comes well before its first command


@cython.final
cdef class Envelope:
    def __cinit__(self, History history not None, Carrier carrier not None, int block):
        if block < 2:
            raise ValueError("a search needs samples")
        self.history, self.carrier, self.block = history, carrier, min(block, CLEAR_KEPT)
        self.levels.smoothing = min(max(lround(1.5e-6 * carrier.rate_hz), 1), MAX_SMOOTHING)

    cdef bint find_carrier(self) noexcept nogil:
        """A carrier has a steady envelope, which noise seldom has."""
        cdef const int16_t *dc = self.carrier.mixers[0].dc
        cdef const int16_t *iq = self.history.clear_at(self.since)
        cdef int64_t mean = 0
        cdef int k
        for k in range(0, self.block, 2):
            mean += quarter_power(iq + 2 * k, dc)
        mean //= self.block // 2
        if mean < 4 or find_outside(iq, self.block, dc, mean // 5, 5 * mean // 2) < self.block:
            self.failed_searches += self.failed_searches < EAGER_SEARCHES
            self.since += self.block * (1 + LAZY_BLOCKS * (self.failed_searches == EAGER_SEARCHES))
            return False
        self.carrier.level = 2 * sqrt(<double>mean)
        self.follow_level()
        return True

    cdef void follow_level(self) noexcept nogil:
        cdef double quarter = min(self.carrier.level * self.carrier.level * 0.25, 2.0 ** 30)
        self.half_height = MIDDLE * self.carrier.level
        self.levels.fall_power = <int32_t>(FALL * FALL * quarter)
        self.levels.rise_power = <int32_t>(RISE * RISE * quarter)
        self.levels.middle_energy = <int64_t>(MIDDLE * MIDDLE * quarter * self.levels.smoothing)

    cdef bint has_doubled(self, int64_t position) noexcept nogil:
        cdef double power = self.carrier.level * self.carrier.level
        return self._energy(position, 1) > power and (
            self._energy(position, self.levels.smoothing) > power * self.levels.smoothing)

    cdef int64_t _energy(self, int64_t position, int count) noexcept nogil:
        """In quarter powers."""
        cdef const int16_t *iq = self.history.clear_at(position - count)
        cdef int64_t total = 0
        cdef int k
        for k in range(count):
            total += quarter_power(iq + 2 * k, self.carrier.mixers[0].dc)
        return total
