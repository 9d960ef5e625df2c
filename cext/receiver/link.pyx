"""What a link implies for a slot: how fast a reply may be, when it may start, and the noise at its chip rate."""
from libc.math cimport llround
from libc.stdint cimport int64_t

from reader._ext.receiver.crc cimport bits_value
from reader._ext.receiver.pie cimport (ANSWER_DELAYED, ANSWER_EPC, ANSWER_HANDLE, ANSWER_KILL, ANSWER_NONE, ANSWER_RN16,
                                       ANSWER_WORDS)
from reader._ext.receiver.slot cimport MAX_CHIP_SAMPLES, MAX_SLOT_SAMPLES, reply_chips

cdef double DELAYED_S = 20e-3
cdef double OVERLAP = 2.2  # second differences half a chip apart, for each that is independent


cdef double clock_tolerance(double blf_hz) noexcept nogil:
    """How far to search: the standard's widest tolerance at this speed or under, and the drift within a reply."""
    cdef double drift = 0.015
    if blf_hz < 93e3:
        return 0.04 + drift
    if blf_hz < 158e3:
        return 0.07 + drift
    if blf_hz < 253e3:
        return 0.12 + drift
    return (0.15 if blf_hz < 317e3 else 0.22) + drift


cdef void link_from_query(Link *link, const Heard *query, double rate_hz) noexcept nogil:
    link.blf_hz = (64.0 / 3 if query.bits[4] else 8) * rate_hz / query.trcal
    link.miller = 1 << bits_value(query.bits + 5, 2)
    link.pilot = query.bits[7]
    link.rtcal_s = query.rtcal / rate_hz
    link.tolerance = clock_tolerance(link.blf_hz)


cdef void blf_range(double rtcal_s, double *slowest_hz, double *fastest_hz) noexcept nogil:
    """The link frequencies that a Query with this RTcal could have asked for."""
    slowest_hz[0] = max(8 / (3 * rtcal_s), 40e3)
    fastest_hz[0] = min(64.0 / 3 / (1.1 * rtcal_s), 640e3)


cdef bint aim_slot(Slot *slot, const Link *link, double command_end_s) noexcept nogil:
    """Set the slot's link. False if its samples are too few or too many to a chip."""
    cdef double chip = 0.5 / (link.blf_hz * slot.sample_s)
    cdef double t1_s = max(link.rtcal_s, 10 / link.blf_hz)
    cdef double middle = (command_end_s + t1_s - slot.origin_s) / slot.sample_s
    cdef double spread = (t1_s * link.tolerance + 4e-6) / slot.sample_s + 0.4 * chip
    if not (1.25 <= chip <= MAX_CHIP_SAMPLES and 0 < middle < MAX_SLOT_SAMPLES // 4):
        slot.miller = 0
        return False
    slot.miller, slot.pilot = link.miller, link.pilot
    slot.chip_q16 = llround(chip * 65536)
    slot.tolerance_q16 = llround(min(link.tolerance / (1 - link.tolerance), 0.3) * 65536)
    slot.earliest_q16 = llround(max(middle - spread, 0) * 65536)
    slot.latest_q16 = llround((middle + spread) * 65536)
    return True


cdef int longest_answer(const Slot *slot, const Heard *command) noexcept nogil:
    """How many samples hold any reply to `command`."""
    cdef bint delayed = command.answer == ANSWER_DELAYED or command.answer == ANSWER_KILL
    cdef int bits = 41
    if command.answer == ANSWER_NONE:
        return 0
    if not slot.miller:
        return <int>min(0.15 / slot.sample_s, MAX_SLOT_SAMPLES)
    if command.answer == ANSWER_RN16:
        bits = 16
    elif command.answer == ANSWER_EPC:
        bits = 528
    elif command.answer == ANSWER_HANDLE:
        bits = 32
    elif command.answer == ANSWER_WORDS:
        bits = 33 + 16 * (command.words if command.words else 255)
    cdef int64_t slowest_q16 = slot.chip_q16 + (slot.chip_q16 * slot.tolerance_q16 >> 16)
    cdef int64_t count = (slot.latest_q16 + (reply_chips(slot.miller, slot.pilot or delayed, bits) + 3) * slowest_q16)
    count = (count >> 16) + (<int64_t>(DELAYED_S / slot.sample_s) if delayed else 0)
    return <int>min(count, <int64_t>MAX_SLOT_SAMPLES)


cdef int decimation_for(double rate_hz, double blf_hz) noexcept nogil:
    """How many halvings bring a chip to MAX_CHIP_SAMPLES or fewer."""
    cdef int bits = 0
    while rate_hz > 2 * blf_hz * (MAX_CHIP_SAMPLES << bits):
        bits += 1
    return bits


cdef double quiet_covariance(const Iq *sums, int first, int end, int chip, Covariance *noise) noexcept nogil:
    """One sample's noise, from second differences of chips late in T1, which a settling carrier hardly moves.

    Returns how many independent measures that is worth: 0 if there is too little quiet to tell.
    """
    chip = max(min(chip, end // 4), 1)
    first = max(min(max(end // 5, first), end - 4 * chip), 0)
    cdef int at = end, count = 0
    cdef int64_t i, q, ii = 0, qq = 0, iq = 0
    while at - 3 * chip >= first and count < 64:
        i = sums[at].i - sums[at - 3 * chip].i - 3 * (sums[at - chip].i - sums[at - 2 * chip].i)
        q = sums[at].q - sums[at - 3 * chip].q - 3 * (sums[at - chip].q - sums[at - 2 * chip].q)
        if count >= 3 and (i * i + q * q) * count > 12 * (ii + qq):
            break  # the command's last edge still rings here
        ii, qq, iq = ii + i * i, qq + q * q, iq + i * q
        count += 1
        at -= (chip + 1) // 2
    cdef double scale = 1 / (6.0 * chip * max(count, 1))
    noise[0] = Covariance(ii * scale, qq * scale, iq * scale)
    return count / OVERLAP


cdef double quiet_noise(const Slot *slot, int antenna) noexcept nogil:
    """The variance of one complex sample in the slot's T1, or -1 if there is too little quiet to tell."""
    cdef Covariance noise
    cdef int end = <int>min(slot.earliest_q16 >> 16, <int64_t>slot.count)
    if not quiet_covariance(slot.sums[antenna], 0, end, <int>(slot.chip_q16 >> 16), &noise):
        return -1
    return noise.ii + noise.qq
