# distutils: extra_compile_args = -ftree-vectorize
"""The simulated tags' replies that are on the air, and what they add to the channel."""
from libc.stdlib cimport calloc, free

from reader._ext.sim.world cimport phasor, product


cdef int spell(uint8_t *out, int at, const char *levels, int repeats) noexcept nogil:
    cdef int k
    for _ in range(repeats):
        k = 0
        while levels[k]:
            out[at] = levels[k] == c"1"
            at, k = at + 1, k + 1
    return at


cdef int encode(uint8_t *out, const Bits *bits, int miller, bint pilot) noexcept nogil:
    """Writes preamble, data and dummy 1, and returns the number of half bits."""
    cdef int at, k
    cdef bint one, last_one = True
    if miller == 1:
        at = spell(out, spell(out, 0, b"10", 12 * pilot), b"110100100011", 1)
    else:
        at = spell(out, spell(out, 0, b"11", 16 if pilot else 4), b"111000011001", 1)
    for k in range(bits.count + 1):
        one = k == bits.count or bits.values[k]
        out[at] = out[at - 1] ^ (miller == 1 or not (one or last_one))
        out[at + 1] = out[at] ^ (one != (miller == 1))
        at, last_one = at + 2, one
    return at


cdef inline void add_span(float *plane, float step, double start, double stop) noexcept nogil:
    """Each sample gains the share of the step that the span covers of it."""
    cdef int first = <int>start, last = <int>stop, k
    for k in range(first, last):
        plane[k] += step
    plane[first] -= step * <float>(start - first)
    if stop > last:
        plane[last] += step * <float>(stop - last)


cdef class Replies:
    def __cinit__(self, int capacity):
        self.pool = <Reply *>calloc(max(capacity, 1), sizeof(Reply))
        if not self.pool:
            raise MemoryError()
        self.capacity = capacity

    def __dealloc__(self):
        free(self.pool)

    cdef Reply *add(self, const Bits *bits, int miller, bint pilot) noexcept nogil:
        """The caller fills in the emitter, steps, Doppler shift and times. NULL if the pool is full."""
        if self.count >= self.capacity:
            return NULL
        cdef Reply *reply = &self.pool[self.count]
        self.count += 1
        reply.miller, reply.chip, reply.lengthy = miller, 0, bits.count > SHORT_BITS
        cdef uint8_t *half_bits = &self.long_half_bits[0] if reply.lengthy else &reply.half_bits[0]
        reply.chips = miller * encode(half_bits, bits, miller, pilot)
        return reply

    cdef void draw(self, int emitter, double from_s, double rate_hz, int count, Phasor turn, Planes *channels,
                   int antennas) noexcept nogil:
        """Adds the replies to one emitter, times `turn`, to each antenna's channel."""
        cdef Reply *reply
        cdef const uint8_t *half_bits
        cdef Phasor step, own_turn
        cdef double start, stop
        cdef int index, a
        for index in range(self.count):
            reply = &self.pool[index]
            half_bits = &self.long_half_bits[0] if reply.lengthy else &reply.half_bits[0]
            own_turn = turn
            if reply.doppler_hz:
                own_turn = product(turn, phasor(reply.doppler_hz * (from_s + 0.5 * count / rate_hz), 1))
            while reply.emitter == emitter and reply.chip < reply.chips:
                start = (reply.at_s - from_s) * rate_hz
                stop = start + reply.chip_s * rate_hz
                if start < count and stop > 0 and half_bits[reply.chip // reply.miller] != (
                        reply.chip % reply.miller & 1):
                    for a in range(antennas):
                        step = product(reply.steps[a], own_turn)
                        add_span(channels[a].i, step.i, max(start, 0), min(stop, count))
                        add_span(channels[a].q, step.q, max(start, 0), min(stop, count))
                if stop > count:
                    break
                reply.at_s += reply.chip_s
                reply.chip_s += reply.growth_s
                reply.chip += 1

    cdef void cut(self, int emitter, double at_s) noexcept nogil:
        """The emitter's tags lose power."""
        cdef Reply *reply
        cdef int index
        for index in range(self.count):
            reply = &self.pool[index]
            if reply.emitter == emitter and end_of(reply) > at_s:
                reply.chips = min(reply.chips, reply.chip + max(0, <int>((at_s - reply.at_s) / reply.chip_s)))

    cdef void expire(self, double now_s) noexcept nogil:
        cdef int index
        for index in range(self.count - 1, -1, -1):
            if end_of(&self.pool[index]) <= now_s:
                self.count -= 1
                if index < self.count:
                    self.pool[index] = self.pool[self.count]
