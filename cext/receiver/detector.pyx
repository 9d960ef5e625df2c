"""The base class of the RN16 detectors."""
from libc.string cimport memset


cdef class Detector:
    """Finds no tag. Subclasses override `step`, and `serves` if they are limited to some links."""

    cdef void begin(self, const Slot *slot) noexcept nogil:
        memset(&self.verdict, 0, sizeof(Verdict))
        self.committed = False

    cdef bint step(self, const Slot *slot) noexcept nogil:
        return False

    cdef bint serves(self, int miller, int antennas, bint magnitude_only) noexcept nogil:
        return True

    def can_serve(self, int miller, int antennas, bint magnitude_only):
        return self.serves(miller, antennas, magnitude_only)
