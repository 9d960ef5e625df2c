"""Frees one tag of a collision for little work, by looking along one axis of the I/Q plane.

Each tag moves the samples along a line of its own. The axis at right angles to a line does not see that tag at all,
whatever its clock and bits: zero forcing, as in Angerer and others ("RFID Reader Receivers for Physical Layer
Collision Recovery"). Here no channel is estimated. What is left has two levels if it is one tag, and more if it is
several, so the axis u is the one with the least kurtosis over quarter-chip cells y, less their mean:

    mean((u . y)^4) / mean((u . y)^2)^2,    which is 1 for two levels, 2 for two equal tags, and 3 for noise

Of three tags, the axis that weakens two is mostly enough.
"""
cimport cython
from libc.math cimport INFINITY, M_PI, cos, sin
from libc.stdint cimport int32_t

from reader._ext.receiver.slot cimport reply_chips
from reader._ext.receiver.sync cimport look_up

cdef enum:
    CHIP_CELLS = 4
    LANES = 4  # sums that run side by side, so that the compiler can vectorise them
    MOST_MEASURED = 192  # cells
    AXES = 32  # over half a turn

cdef float FAVOUR = 0.3  # of kurtosis, for an axis that sees half of the followed tag's step or more
cdef double GAIN = 0.5  # keeps a cell within int16

cdef float[AXES] COSINES, SINES
for _axis in range(AXES):
    COSINES[_axis], SINES[_axis] = cos(M_PI * _axis / AXES), sin(M_PI * _axis / AXES)


cdef void add_moments(const float *i, const float *q, int count, float *moments) noexcept nogil:
    """The sums of ii, iq and qq, and then of iiii to qqqq. `count` is a multiple of LANES."""
    cdef float sums[8][LANES]
    cdef float ii, iq, qq
    cdef int k, lane
    for k in range(8):
        for lane in range(LANES):
            sums[k][lane] = 0
    for _ in range(count // LANES):
        for lane in range(LANES):
            ii, iq, qq = i[lane] * i[lane], i[lane] * q[lane], q[lane] * q[lane]
            sums[0][lane] += ii
            sums[1][lane] += iq
            sums[2][lane] += qq
            sums[3][lane] += ii * ii
            sums[4][lane] += ii * iq
            sums[5][lane] += iq * iq
            sums[6][lane] += iq * qq
            sums[7][lane] += qq * qq
        i, q = i + LANES, q + LANES
    for k in range(8):
        moments[k] = sums[k][0] + sums[k][1] + sums[k][2] + sums[k][3]


cdef Phasor flattest_axis(const float *m, Phasor followed) noexcept nogil:
    cdef float kurtosis[AXES]
    cdef float cc, cs, ss, second, fourth, least = INFINITY
    cdef float one = 1, two = 2, four = 4, six = 6, tiny = 1e-3  # literals would make doubles of it all
    cdef float seen, favoured_i = followed.i, favoured_q = followed.q
    cdef int k, best = 0
    for k in range(AXES):
        cc, cs, ss = COSINES[k] * COSINES[k], COSINES[k] * SINES[k], SINES[k] * SINES[k]
        second = cc * m[0] + two * cs * m[1] + ss * m[2]
        fourth = cc * (cc * m[3] + four * cs * m[4] + six * ss * m[5]) + ss * (four * cs * m[6] + ss * m[7])
        # An axis on which rounding is all that is left must not win.
        kurtosis[k] = (fourth + tiny * tiny * (m[3] + m[7])) / (second * second + tiny * tiny)
        seen = COSINES[k] * favoured_i + SINES[k] * favoured_q
        kurtosis[k] -= FAVOUR * min(four * seen * seen, one)
    for k in range(AXES):
        if kurtosis[k] < least:
            best, least = k, kurtosis[k]
    return Phasor(COSINES[best], SINES[best])


cdef Phasor choose_axis(const Iq *sums, int cells, Phasor followed) noexcept nogil:
    cdef float[MOST_MEASURED] i, q
    cdef float moments[8]
    cdef int stride = cells // MOST_MEASURED + 1 | 1, count = cells // stride & -LANES, k
    cdef float mean_i = <float>(sums[cells].i - sums[0].i) / cells, mean_q = <float>(sums[cells].q - sums[0].q) / cells
    for k in range(count):
        i[k], q[k] = (sums[1].i - sums[0].i) - mean_i, (sums[1].q - sums[0].q) - mean_q
        sums += stride
    add_moments(i, q, count, moments)
    return flattest_axis(moments, followed)


@cython.final
cdef class Projection:
    cdef void aim(self, const Slot *slot, Phasor followed) noexcept nogil:
        cdef Slot *own = &self.slot
        self.cell_q16 = slot.chip_q16 // CHIP_CELLS
        self.first_q16 = max(slot.earliest_q16 - 2 * slot.chip_q16, 0)
        cdef double width = self.cell_q16 / 65536.0
        own[0] = slot[0]
        own.sums[0], own.magnitude_only, own.weighted = self.sums, True, False
        own.chip_q16, own.known_chip_q16, own.sample_s = CHIP_CELLS << 16, 0, slot.sample_s * width
        own.earliest_q16 = <int64_t>((slot.earliest_q16 - self.first_q16) / width)
        own.latest_q16 = <int64_t>((slot.latest_q16 - self.first_q16) / width)
        own.noise_q8[0] = 1 + <int64_t>(slot.noise_q8[0] * GAIN * GAIN / width)
        cdef int end = self._look_up(slot, 0), begin = <int>((own.earliest_q16 + own.latest_q16) >> 17) + CHIP_CELLS
        cdef int cells = min(end - 1 - begin, CHIP_CELLS * (reply_chips(slot.miller, slot.pilot, 16) - 2))
        self.axis = choose_axis(self.sums + begin, cells, followed) if cells >= LANES else Phasor(1, 0)
        self._project(slot, 0, end)

    cdef const Slot *follow(self, const Slot *slot) noexcept nogil:
        self._project(slot, self.slot.count + 1, self._look_up(slot, self.slot.count + 1))
        return &self.slot

    cdef int _look_up(self, const Slot *slot, int first) noexcept nogil:
        """The true sums at the cells' bounds, from `first` on. Returns how many bounds there are then."""
        cdef int64_t cells = ((<int64_t>slot.count << 16) - self.first_q16) // self.cell_q16
        cdef int end = <int>min(max(cells + 1, 1, <int64_t>first), MAX_CELLS + 1)
        look_up(slot, 0, self.first_q16 + first * self.cell_q16, self.cell_q16, end - first, self.sums + first)
        return end

    cdef void _project(self, const Slot *slot, int first, int end) noexcept nogil:
        cdef double gain_q24 = GAIN * 2.0 ** 40 / self.cell_q16
        cdef int64_t along_i = <int64_t>(gain_q24 * self.axis.i), along_q = <int64_t>(gain_q24 * self.axis.q)
        cdef Iq start = slot.sums[0][0]
        cdef int k
        for k in range(first, end):
            self.sums[k].i = <int32_t>((along_i * (self.sums[k].i - start.i)
                                        + along_q * (self.sums[k].q - start.q)) >> 24)
            self.sums[k].q = 0
        self.slot.count, self.slot.closed = end - 1, slot.closed or end > MAX_CELLS
