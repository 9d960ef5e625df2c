# The samples that follow one command, as every detector sees them.
#
#   command | T1, quiet | preamble, data, dummy 1 | T2 | next command
#           ^ sample 0  ^ start
#
# The receiver's DC and the carrier's offset are gone, and so is most of the carrier: a slowly wandering
# remainder is left, which a detector must fit or difference away. Where the air calls for it, the samples are also
# filtered, and weighted so that I and Q have equal, unrelated noise. A chip is half a subcarrier period.
# Times are in samples from sample 0, in Q16; sample k covers k to k + 1.
from libc.stdint cimport int32_t, int64_t

cdef enum:
    MAX_ANTENNAS = 2
    MAX_CHIP_SAMPLES = 32  # faster input is decimated to at most this
    MAX_SLOT_SAMPLES = 524288

cdef struct Iq:
    int32_t i
    int32_t q

cdef struct Phasor:
    double i
    double q

cdef struct Link:
    int miller  # 1 for FM0, or 2, 4, 8; 0 while unknown
    bint pilot  # the long preamble
    double blf_hz
    double rtcal_s
    double tolerance  # of a tag's clock, as a fraction

cdef struct Slot:
    # sums[a][k] is the sum of antenna a's first k samples, for k = 0 to count. Each sample fits int16, with
    # the carrier at 4096 to 16384. The sums wrap, so only their differences have meaning.
    Iq *sums[MAX_ANTENNAS]
    int antennas
    int count
    bint closed  # no more samples will come
    bint magnitude_only  # then Q is 0

    int miller
    bint pilot
    int64_t chip_q16  # nominal; at least 1.25 samples
    int32_t tolerance_q16  # a tag's chip is within this fraction of nominal
    int64_t known_chip_q16  # of a strong tag that is expected to reply, or 0
    int64_t earliest_q16  # the range of a reply's first edge
    int64_t latest_q16

    # Variance of one complex sample, in Q8, of white noise as strong as the real noise is at the chip rate.
    # It is measured in T1 and averaged over slots, is at least 1, and is final once count reaches earliest.
    int64_t noise_q8[MAX_ANTENNAS]
    Iq carrier[MAX_ANTENNAS]  # what was taken from each sample, before any weighting

    # What the front end has done to the tags. These too are final once count reaches earliest, and 0 is nothing.
    bint weighted  # then a step is true only after `unweighted`
    double inverse[MAX_ANTENNAS][2][2]  # of the weights, and of the filter's gain for this link
    int32_t edge_q16  # how long the filter makes a sharp edge, from 10% to 90%
    double distortion  # the share of a tag's power that filters or clipping have moved out of its square chips
    double step_loss  # the share of a step that is lost because the samples are coarser than usual

    double origin_s  # the time of sample 0 in the stream
    double sample_s
    double unit_fs  # one unit of a sample, as a fraction of the input's full scale


cdef inline int64_t dot(Iq a, Iq b) noexcept nogil:
    return <int64_t>a.i * b.i + <int64_t>a.q * b.q


cdef inline Phasor unweighted(const Slot *slot, int antenna, double i, double q) noexcept nogil:
    """A step or a sample as the antenna had it, which is what a level or a phase must be taken from."""
    cdef Phasor value
    value.i, value.q = i, q
    if slot.weighted:
        value.i = slot.inverse[antenna][0][0] * i + slot.inverse[antenna][0][1] * q
        value.q = slot.inverse[antenna][1][0] * i + slot.inverse[antenna][1][1] * q
    return value


cdef inline Iq sum_at(const Iq *sums, int count, int64_t at_q16) noexcept nogil:
    """The running sum at a fractional time, which is clamped to the samples that exist."""
    cdef int64_t index = at_q16 >> 16
    cdef int32_t fraction = <int32_t>(at_q16 & 0xFFFF) >> 2
    cdef Iq value
    if index < 0:
        return sums[0]
    if index >= count:
        return sums[count]
    value.i = sums[index].i + (((sums[index + 1].i - sums[index].i) * fraction + 8192) >> 14)
    value.q = sums[index].q + (((sums[index + 1].q - sums[index].q) * fraction + 8192) >> 14)
    return value


cdef inline int preamble_chips(int miller, bint pilot) noexcept nogil:
    if miller == 1:
        return 36 if pilot else 12
    return 2 * miller * (22 if pilot else 10)


cdef inline int reply_chips(int miller, bint pilot, int bits) noexcept nogil:
    """Chips in a whole reply of so many data bits, with its preamble and dummy bit."""
    return preamble_chips(miller, pilot) + 2 * miller * (bits + 1)
