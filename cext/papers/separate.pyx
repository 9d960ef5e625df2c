"""Angerer, Langwieser and Rupp: linear separation of two tags, each of which is then synchronised and decoded alone.

Every receiver in the paper comes down to one complex weight an antenna: stream = Re(sum of conj(weight) * sample).
The weights are a small solve in double. The streams and their detection are in integers.
"""
from libc.math cimport fabs, llround
from libc.stdint cimport int32_t, int64_t, uint8_t

from reader._ext.receiver.detector cimport Tag
from reader._ext.papers.base cimport Baseline, Separated, drift_margin_chips
from reader._ext.papers.chips cimport (MAX_RN16_CHIPS, ONE_Q16, chip_noise_q8, detect_rn16, encode_rn16, iq,
                                       mean_q4, minus)
from reader._ext.receiver.slot cimport MAX_ANTENNAS, Iq, Slot, dot

cdef enum Separation:
    IN_PLANE  # zero-forcing in each antenna's I/Q plane, then maximal-ratio combining (eq. 20)
    SPATIAL_ZF  # eq. 18
    SPATIAL_MMSE  # eq. 19

cdef enum:
    FIRST_BIT_POINTS_A_CHIP = 8
    STREAM_PEAK = 32000

cdef double MAX_NOISE_Q8 = 256.0 * STREAM_PEAK * STREAM_PEAK

# The antennas that a receiver uses, how it separates, and whether it cancels the stronger tag from the weaker.
_METHODS = {
    "iq-zf": (1, IN_PLANE, False),
    "iq-cancel": (1, IN_PLANE, True),
    "zf": (2, SPATIAL_ZF, False),
    "mmse": (2, SPATIAL_MMSE, False),
    "cancel": (2, SPATIAL_MMSE, True),
    "combine": (2, IN_PLANE, False),
}


cdef inline double complex _complex(Iq value) noexcept nogil:
    return <double>value.i + 1j * <double>value.q


cdef class Separator(Baseline):
    cdef int antennas
    cdef Separation separation
    cdef bint cancels
    cdef Separated stream
    cdef int peak  # the largest I or Q of the reply's samples and steps
    cdef Iq weights_q16[MAX_ANTENNAS]

    def __init__(self, str method):
        self.antennas, self.separation, self.cancels = _METHODS[method]

    def __cinit__(self):
        self.stream = Separated()

    cdef bint serves(self, int miller, int antennas, bint magnitude_only) noexcept nogil:
        return antennas == self.antennas and not magnitude_only

    cdef int margin_chips(self, const Slot *slot) noexcept nogil:
        return drift_margin_chips(slot)

    cdef bint work(self) noexcept nogil:
        if self.stage == 0:
            if not self.steps_known:
                self._estimate_channels()
            if self.tag_count == 2 and self._power(1) > self._power(0):
                self.tags[0], self.tags[1] = self.tags[1], self.tags[0]
            self._measure_peak()
        else:
            self._receive(self.stage - 1)
        return self.stage < self.tag_count

    cdef int64_t _power(self, int k) noexcept nogil:
        cdef int64_t power = 0
        cdef int a
        for a in range(self.antennas):
            power += dot(self.tags[k].step_q4[a], self.tags[k].step_q4[a])
        return power

    cdef void _estimate_channels(self) noexcept nogil:
        """Eq. 14: both tags reflect where the preamble's first bit is furthest from the carrier."""
        cdef int64_t start_q16 = self.tags[0].start_q16, chip_q16 = self.tags[0].chip_q16
        cdef int antenna = self.collided_antenna(), k
        cdef Iq both = iq(0, 0), point
        if antenna < 0:
            self.fit_lone_tag()
            return
        for k in range((2 * self.reply.miller - 1) * FIRST_BIT_POINTS_A_CHIP + 1):
            point = mean_q4(&self.reply, antenna, start_q16 + k * chip_q16 // FIRST_BIT_POINTS_A_CHIP, chip_q16)
            point = minus(point, self.dc_q4[antenna])
            if dot(point, point) > dot(both, both):
                both = point
        self.find_corners(antenna, both)

    cdef void _measure_peak(self) noexcept nogil:
        cdef int peak = 1, a, k
        cdef Iq value
        for a in range(self.antennas):
            for k in range(self.reply.count):
                value = minus(self.reply.sums[a][k + 1], self.reply.sums[a][k])
                peak = max(peak, max(max(value.i, -value.i), max(value.q, -value.q)))
            value = self.tags[0].step_q4[a]
            peak = max(peak, max(max(value.i, -value.i), max(value.q, -value.q)) // 16)
        self.peak = peak

    cdef void _receive(self, int k) noexcept nogil:
        cdef bint cancelled = k == 1 and self.cancels
        cdef Tag *tag = &self.tags[k]
        cdef Tag own
        self._choose_weights(k, self.tag_count == 1 or cancelled)
        self._project()
        if cancelled:
            self._cancel(&self.tags[0])
        if self.tag_count == 2 and not self.steps_known and not self.stream.find(tag) and k == 1:
            return  # what looked like a second tag has no preamble
        own = tag[0]
        own.step_q4[0] = iq(1, 0)  # every set of weights leaves the wanted tag's step positive
        tag.rn16 = detect_rn16(&self.stream.slot, &own, True)
        self.report(tag, self._power(k))

    cdef void _choose_weights(self, int k, bint alone) noexcept nogil:
        """Leaves out every positive factor, the solve's determinant among them, so that nothing is ever singular."""
        cdef double complex own[MAX_ANTENNAS]
        cdef double complex other[MAX_ANTENNAS]
        cdef double complex weights[MAX_ANTENNAS]
        cdef double complex overlap = 0
        cdef double noise[MAX_ANTENNAS]
        cdef double other_snr = 4 if self.separation == SPATIAL_MMSE else 0  # on-off data has a variance of 1/4
        cdef double total = 0, power
        cdef int a
        for a in range(self.antennas):
            own[a], other[a] = _complex(self.tags[k].step_q4[a]), _complex(self.tags[1 - k].step_q4[a])
            noise[a] = chip_noise_q8(&self.reply, a, &self.tags[k])
            overlap += other[a].conjugate() * own[a] * (1 / noise[a])
            other_snr += (other[a].conjugate() * other[a]).real / noise[a]
        for a in range(self.antennas):
            power = (other[a].conjugate() * other[a]).real
            weights[a] = own[a]
            if not alone and self.separation != IN_PLANE and other_snr > 0:
                weights[a] -= other[a] * overlap * (1 / other_snr)
            elif not alone and power > 0:
                weights[a] -= other[a] * ((other[a].conjugate() * own[a]).real / power)
            weights[a] *= 1 / noise[a]
            total += fabs(weights[a].real) + fabs(weights[a].imag)
        # The samples and a cancelled tag may each take half of a stream's range.
        total = STREAM_PEAK / 2.0 / self.peak * ONE_Q16 / total if total > 0 else 0
        for a in range(self.antennas):
            self.weights_q16[a] = iq(llround(weights[a].real * total), llround(weights[a].imag * total))

    cdef void _project(self) noexcept nogil:
        cdef double noise_q8 = 0
        cdef int64_t total_q16 = 0
        cdef int a, k
        for a in range(self.antennas):
            noise_q8 += dot(self.weights_q16[a], self.weights_q16[a]) * 0.5 / ONE_Q16 / ONE_Q16 * self.reply.noise_q8[a]
        self.stream.begin(&self.reply, <int64_t>min(noise_q8, MAX_NOISE_Q8))
        for k in range(self.reply.count):
            for a in range(self.antennas):
                total_q16 += dot(self.weights_q16[a], minus(self.reply.sums[a][k + 1], self.reply.sums[a][k]))
            self.stream.sums[k + 1].i = <int32_t>(total_q16 >> 16)

    cdef void _cancel(self, const Tag *tag) noexcept nogil:
        """Takes the running sum of a tag's remodulated reply from the stream's."""
        cdef uint8_t levels[MAX_RN16_CHIPS]
        cdef int chips = encode_rn16(&self.reply, tag.rn16, levels), chip = 0, a, k
        cdef int64_t step_q20 = 0, high_q16 = 0, edge_q16 = tag.start_q16, now_q16, part_q16
        cdef Iq *sums = self.stream.sums
        for a in range(self.antennas):
            step_q20 += dot(self.weights_q16[a], tag.step_q4[a])
        for k in range(1, self.reply.count + 1):
            now_q16 = <int64_t>k * ONE_Q16
            while chip < chips and now_q16 >= edge_q16 + tag.chip_q16:
                high_q16 += levels[chip] * tag.chip_q16
                chip, edge_q16 = chip + 1, edge_q16 + tag.chip_q16
            part_q16 = levels[chip] * max(0, now_q16 - edge_q16) if chip < chips else 0
            sums[k].i -= <int32_t>((high_q16 + part_q16) * (step_q20 >> 12) >> 24)
