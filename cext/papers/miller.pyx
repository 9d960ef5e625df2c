"""Ouroutzoglou, Vougioukas, Karystinos and Bletsas: coherent and linear noncoherent detection of one Miller tag."""
from libc.stdint cimport uint8_t

from reader._ext.papers.base cimport Baseline
from reader._ext.papers.chips cimport MAX_SEQUENCE_BITS, detect_miller, detect_rn16, mean_level, minus
from reader._ext.receiver.harness cimport Harness
from reader._ext.receiver.slot cimport dot, preamble_chips


cdef class MillerSequence(Baseline):
    cdef bint coherent

    def __init__(self, str method):
        self.coherent = ("noncoherent", "coherent").index(method)

    cdef bint serves(self, int miller, int antennas, bint magnitude_only) noexcept nogil:
        return miller > 1 and antennas == 1

    cdef bint work(self) noexcept nogil:
        cdef int chips = preamble_chips(self.reply.miller, self.reply.pilot)
        if not self.steps_known:  # least squares, with the DC from T1; noncoherent detection only reports it
            self.tags[0].step_q4[0] = minus(mean_level(&self.reply, 0, &self.tags[0], chips, 1), self.dc_q4[0])
        self.tags[0].rn16 = detect_rn16(&self.reply, &self.tags[0], self.coherent)
        self.report(&self.tags[0], dot(self.tags[0].step_q4[0], self.tags[0].step_q4[0]))
        return False

    def sequence(self, Harness harness not None, int count):
        """For experiments: the bits of a reply of `count` bits, one a byte; empty if no reply is found."""
        cdef uint8_t bits[MAX_SEQUENCE_BITS]
        if not 1 <= count <= MAX_SEQUENCE_BITS:
            raise ValueError(f"a sequence has 1 to {MAX_SEQUENCE_BITS} bits")
        if not harness.detect(self):
            return b""
        detect_miller(&harness.slot, &self.tags[0], self.coherent, count, bits)
        return bits[:count]
