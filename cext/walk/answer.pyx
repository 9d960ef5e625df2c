"""Does anyone answer? Any number of tags may, each on its own clock, and their preambles may cancel.

So the test is of power. With c(t) the mean of the chip that starts at t, and T a chip's length,

    y(t) = (c(t) - c(t + T) + c(t + 2 T) - ...) / span,    power = the mean of y(t)^2 over the reply

which is a band-pass filter at the link frequency, `span` chips long. One tag gives about |step|^2 / 12 on any encoding,
and several give their sum. The two axes are kept apart, since phase noise lies across the carrier.
"""
cimport cython
from libc.math cimport atan2, hypot, log10, rint
from libc.stdint cimport int32_t, int64_t

from reader._ext.receiver.pie cimport ANSWER_RN16
from reader._ext.receiver.reply cimport REPLY_COMPLETE
from reader._ext.receiver.slot cimport Iq, Phasor, reply_chips, unweighted
from reader._ext.receiver.sync cimport look_up

cdef enum:
    PHASES = 3  # starts in each chip; with two, the power would vary by 3 dB with the reply's timing
    MAX_CHIPS = 2 * 8 * (22 + 17)

# Noise alone fits with an Eb/N0 near 1, as the bits are chosen to suit it.
cdef double CLEAN_EBN0 = 2.5
cdef double CLEAN_AGREEMENT = 0.7  # of what a reply of that Eb/N0 has. A tone has half, at most.
cdef double SINGLE_NOISE = 1.8, SINGLE_MISFIT = 0.08


def filter_span(int miller):
    """In chips. A longer filter would lose tags whose clocks are 10% out."""
    return span_for(miller)


cdef inline int span_for(int miller) noexcept nogil:
    return 2 * miller if miller < 4 else 4 + miller // 2


cdef bint measure_power(const Slot *slot, Reading *reading) noexcept nogil:
    cdef Iq grid[PHASES * MAX_CHIPS + 16]
    cdef int chips = reply_chips(slot.miller, slot.pilot, 16), span = span_for(slot.miller), a
    cdef int64_t start_q16 = (slot.earliest_q16 + slot.latest_q16) // 2
    cdef double scale = slot.unit_fs * 65536 / (span * slot.chip_q16)
    if not 0 < chips <= MAX_CHIPS or start_q16 + chips * slot.chip_q16 > <int64_t>slot.count << 16:
        return False
    reading.along = reading.across = 0
    reading.clean = reading.single = False
    for a in range(slot.antennas):
        look_up(slot, a, start_q16, slot.chip_q16 // PHASES, PHASES * chips + 1, grid)
        add_power(slot, a, grid, PHASES * (chips - span) + 1, span, scale, reading)
    return True


cdef void add_power(const Slot *slot, int antenna, const Iq *grid, int count, int span, double scale,
                    Reading *reading) noexcept nogil:
    cdef int64_t ii = 0, qq = 0, iq = 0
    cdef int32_t i, q
    cdef int k, chip
    cdef const Iq *at
    for k in range(count):
        i = q = 0
        for chip in range(0, span, 2):
            at = grid + k + PHASES * chip
            i += 2 * at[PHASES].i - at[0].i - at[2 * PHASES].i
            q += 2 * at[PHASES].q - at[0].q - at[2 * PHASES].q
        ii, qq, iq = ii + <int64_t>i * i, qq + <int64_t>q * q, iq + <int64_t>i * q
    # Where the slot's two axes point, against the carrier.
    cdef Phasor x = against_carrier(slot, antenna, 1, 0), y = against_carrier(slot, antenna, 0, 1)
    scale *= scale / count
    reading.along += scale * (x.i * x.i * ii + 2 * x.i * y.i * iq + y.i * y.i * qq)
    reading.across += scale * (x.q * x.q * ii + 2 * x.q * y.q * iq + y.q * y.q * qq)


cdef Phasor against_carrier(const Slot *slot, int antenna, double i, double q) noexcept nogil:
    cdef Phasor value = unweighted(slot, antenna, i, q)
    cdef Iq carrier = slot.carrier[antenna]
    cdef double size = hypot(carrier.i, carrier.q)
    if size:
        value.i, value.q = ((value.i * carrier.i + value.q * carrier.q) / size,
                            (value.q * carrier.i - value.i * carrier.q) / size)
    return value


cdef void fit_reply(const Slot *slot, Reply reply, Reading *reading) noexcept nogil:
    reply.begin(ANSWER_RN16, 0)
    if reply.advance(slot) != REPLY_COMPLETE:
        return
    # These two tests rest on the reply alone, so that interference cannot pass by being stronger than the usual noise.
    cdef double units_in_a_bit = 1 if slot.miller == 1 else 2, unit_snr = reply.fit.ebn0 / units_in_a_bit
    reading.clean = (reply.fit.ebn0 > CLEAN_EBN0 * (0.5 + 0.5 * slot.antennas)
                     and reply.fit.agreement > CLEAN_AGREEMENT * unit_snr / (unit_snr + slot.antennas))
    reading.single = reading.clean and (
        reply.fit.residual < SINGLE_NOISE * slot.antennas + SINGLE_MISFIT * reply.fit.signal)
    cdef Phasor step = against_carrier(slot, 0, reply.fit.step_q4[0].i, reply.fit.step_q4[0].q)
    reading.t = slot.origin_s + reply.start_q16 * slot.sample_s / 65536
    reading.ebn0 = max(reply.fit.ebn0, reply.fit.signal * units_in_a_bit)
    reading.step_fs, reading.phase_rad = max(hypot(step.i, step.q), 1) * slot.unit_fs / 16, atan2(step.q, step.i)
    reading.blf_hz = 32768 / (reply.chip_q16 * slot.sample_s)


cdef inline double rounded(double value, double steps) noexcept:
    return rint(value * steps) / steps + 0.0


@cython.final
@cython.no_gc
cdef class Answer:
    """What one Query's slot held."""

    @property
    def along(self):
        return self.reading.along

    @property
    def across(self):
        return self.reading.across

    @property
    def clean(self):
        return self.reading.clean

    @property
    def single(self):
        return self.reading.single

    def describe(self, read):
        """Gives a ReadEvent the time and the measurements of a clean reply."""
        cdef const Reading *reading = &self.reading
        if not reading.clean:
            raise ValueError("the slot held no reply to measure")
        read.t, read.blf_hz = rounded(reading.t, 1e7), rint(reading.blf_hz)
        read.rssi_dbfs, read.snr_db = rounded(20 * log10(reading.step_fs), 100), rounded(10 * log10(reading.ebn0), 10)
        read.phase_rad = min(max(rounded(reading.phase_rad, 1000), -3.141), 3.141)
