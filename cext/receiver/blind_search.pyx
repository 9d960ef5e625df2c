"""Searches that only a listener needs: for a reply that may come late, and for a link whose Query was missed."""
from libc.stdint cimport int64_t

from reader._ext.receiver.link cimport aim_slot, blf_range, clock_tolerance, quiet_noise
from reader._ext.receiver.pie cimport ANSWER_DELAYED, ANSWER_HANDLE, ANSWER_KILL, ANSWER_RN16
from reader._ext.receiver.reply cimport REPLY_ABSENT
from reader._ext.receiver.slot cimport Iq, reply_chips, sum_at

cdef int MOST_ONSETS = 6
cdef double BAND = 0.2  # each trial covers this much either side of its frequency
cdef double SURE_EBN0 = 8  # an RN16 has no CRC, so only a close fit shows its link


cdef double activity(const Slot *slot, int64_t at_q16, int chips) noexcept nogil:
    """Power of the steps between chips, every half chip, against that of noise."""
    cdef Iq sums[5]
    cdef int64_t i, q, power = 0
    cdef int k
    for k in range(2 * chips + 4):
        sums[0], sums[1], sums[2], sums[3] = sums[1], sums[2], sums[3], sums[4]
        sums[4] = sum_at(slot.sums[0], slot.count, at_q16 + k * slot.chip_q16 // 2)
        if k >= 4:
            i, q = sums[4].i + sums[0].i - 2 * sums[2].i, sums[4].q + sums[0].q - 2 * sums[2].q
            power += i * i + q * q
    return power / (4.0 * chips * slot.chip_q16 / 65536 * slot.noise_q8[0] / 256)


cdef void read_delayed(Reply reply, Slot *slot) noexcept nogil:
    """Try each place where the slot grows busy."""
    cdef int chips = 16 if slot.miller <= 2 else 24, tries = 0
    cdef int64_t first_q16 = slot.earliest_q16, span_q16 = chips * slot.chip_q16, at_q16 = first_q16
    cdef int64_t last_q16 = (<int64_t>slot.count << 16) - reply_chips(slot.miller, True, 33) * slot.chip_q16 // 2
    cdef double threshold = 1.7
    cdef bint was_busy = False, busy, heard = False
    while at_q16 < last_q16:
        threshold = max(threshold, activity(slot, at_q16, chips) / 6)
        at_q16 += span_q16
    slot.pilot, at_q16 = True, first_q16
    while at_q16 < last_q16 and tries < MOST_ONSETS:
        busy = activity(slot, at_q16, chips) > threshold and activity(slot, at_q16 + span_q16, chips) > threshold / 2
        if busy and not was_busy:
            tries += 1
            slot.earliest_q16, slot.latest_q16 = max(at_q16 - span_q16, first_q16), at_q16 + span_q16 + slot.chip_q16
            reply.begin(ANSWER_DELAYED, 0)
            heard = reply.advance(slot) != REPLY_ABSENT
            if reply.crc_ok:
                return
        was_busy = busy
        at_q16 += span_q16
    if not heard:
        reply.begin(ANSWER_DELAYED, 0)
        reply.state = REPLY_ABSENT


cdef void read_answer(Reply reply, Slot *slot, const Heard *command) noexcept nogil:
    if command.answer != ANSWER_DELAYED:
        reply.begin(ANSWER_HANDLE if command.answer == ANSWER_KILL else command.answer, command.words)
        reply.advance(slot)
    if command.answer == ANSWER_DELAYED or (command.answer == ANSWER_KILL and not reply.crc_ok):
        read_delayed(reply, slot)


cdef bint is_convincing(Reply reply) noexcept nogil:
    return reply.crc_ok and (reply.answer != ANSWER_RN16 or (reply.fit.ebn0 > SURE_EBN0 and reply.fit.agreement > 0.8))


cdef bint aim_by_guess(Slot *slot, const Link *link, const Heard *command, double rate_hz) noexcept nogil:
    cdef int a
    slot.known_chip_q16 = 0
    if not aim_slot(slot, link, command.end / rate_hz):
        return False
    for a in range(slot.antennas):
        slot.noise_q8[a] = 1 + <int64_t>(256 * max(quiet_noise(slot, a), 0))
    return True


cdef bint search_link(Reply reply, Slot *slot, const Heard *command, double rate_hz, const Link *hint,
                      Link *found) noexcept nogil:
    cdef double slowest_hz, fastest_hz, score, best = 0
    cdef int choice
    cdef Link link
    link.rtcal_s, link.tolerance = command.rtcal / rate_hz, BAND
    blf_range(link.rtcal_s, &slowest_hz, &fastest_hz)
    link.blf_hz = slowest_hz * (1 + BAND / 2)
    if hint.blf_hz:
        link.blf_hz = fastest_hz = hint.blf_hz
        link.tolerance = clock_tolerance(hint.blf_hz)
    while link.blf_hz < fastest_hz * (1 + 2 * BAND):
        for choice in range(8):
            link.miller, link.pilot = 1 << (choice >> 1), choice & 1
            if (hint.miller and link.miller != hint.miller) or (command.answer == ANSWER_DELAYED and link.pilot):
                continue
            if not aim_by_guess(slot, &link, command, rate_hz):
                continue
            read_answer(reply, slot, command)
            # Of the links that fit an RN16, the one that explains the most energy is not a part of another.
            score = reply.fit.ebn0 * reply.tracker.units
            if is_convincing(reply) and score > best:
                best, found[0] = score, link
                found.blf_hz = 32768 / (reply.chip_q16 * slot.sample_s)
                if command.answer != ANSWER_RN16:
                    return True
        link.blf_hz *= 1 + 2 * BAND
    return best > 0
