"""Runs a detector on samples given from Python, for tests, experiments and benchmarks."""
from collections import namedtuple

from libc.stdint cimport int16_t, int64_t
from libc.stdlib cimport calloc, free

from reader._ext.drivers.host_clock cimport now_ns
from reader._ext.receiver.arrays cimport iq_samples
from reader._ext.receiver.detector cimport Detector, Tag
from reader._ext.receiver.slot cimport MAX_ANTENNAS, MAX_CHIP_SAMPLES, MAX_SLOT_SAMPLES, Iq, Slot

FoundTag = namedtuple("FoundTag", "rn16 start chip steps")


cdef class Harness:
    """One slot. `samples` is int16 of shape (antennas, count, 2), less the carrier; times are in samples."""

    def __cinit__(self, samples, int miller, bint pilot, double chip, double tolerance,
                  double earliest, double latest, double noise, bint magnitude_only=False, double blf_hz=40e3):
        cdef Slot *slot = &self.slot
        cdef const int16_t *iq = iq_samples(samples, False)
        cdef int a, k
        if not (1 <= samples.shape[0] <= MAX_ANTENNAS and samples.shape[1] <= MAX_SLOT_SAMPLES):
            raise ValueError("samples must have the shape (1 or 2 antennas, count, 2)")
        if not (miller in (1, 2, 4, 8) and 1.25 <= chip <= MAX_CHIP_SAMPLES and 0 <= tolerance <= 0.3
                and 0 <= earliest <= latest <= MAX_SLOT_SAMPLES and 0 <= noise <= 2.0 ** 31 and 1e3 <= blf_hz <= 1e7):
            raise ValueError("the link, the start or the noise is out of range")
        slot.antennas, slot.count = samples.shape[0], samples.shape[1]
        self.total = slot.count
        for a in range(slot.antennas):
            slot.sums[a] = <Iq *>calloc(slot.count + 1, sizeof(Iq))
            if not slot.sums[a]:
                raise MemoryError()
            for k in range(slot.count):
                slot.sums[a][k + 1].i = slot.sums[a][k].i + iq[2 * (a * slot.count + k)]
                slot.sums[a][k + 1].q = slot.sums[a][k].q + iq[2 * (a * slot.count + k) + 1]
            slot.noise_q8[a] = max(1, round(noise * 256))
            slot.carrier[a].i = 8192
        slot.closed, slot.magnitude_only, slot.miller, slot.pilot = True, magnitude_only, miller, pilot
        slot.chip_q16, slot.tolerance_q16 = round(chip * 65536), round(tolerance * 65536)
        slot.earliest_q16, slot.latest_q16 = round(earliest * 65536), round(latest * 65536)
        slot.sample_s, slot.unit_fs = 0.5 / (blf_hz * chip), 1

    def __dealloc__(self):
        for a in range(MAX_ANTENNAS):
            free(self.slot.sums[a])

    def detect(self, Detector detector not None):
        """The tags that `detector` finds when it runs to the end."""
        self._begin(detector)
        with nogil:
            while detector.step(&self.slot):
                pass
        return self._tags(detector)

    def detect_live(self, Detector detector not None, int block, int last, int steps_between, int steps_after):
        """Feeds blocks up to sample `last`, with limited steps after each and after the last.

        Returns the tags, and the nanoseconds spent after the last block.
        """
        cdef int64_t began = 0, ended
        cdef int steps
        if block < 1 or not 1 <= last <= self.total:
            raise ValueError("the block must be positive, and the last sample inside the slot")
        self.slot.count, self.slot.closed = 0, False
        try:
            self._begin(detector)
            with nogil:
                while self.slot.count < last:
                    self.slot.count = min(self.slot.count + min(block, last), last)
                    steps = steps_between if self.slot.count < last else steps_after
                    began = now_ns()
                    while steps > 0 and detector.step(&self.slot):
                        steps -= 1
                ended = now_ns()
        finally:
            self.slot.count, self.slot.closed = self.total, True
        return self._tags(detector), ended - began

    cdef _begin(self, Detector detector):
        if not detector.serves(self.slot.miller, self.slot.antennas, self.slot.magnitude_only):
            raise ValueError("the detector cannot serve this link")
        detector.begin(&self.slot)

    cdef list _tags(self, Detector detector):
        cdef Tag tag
        tags = []
        for k in range(detector.verdict.count):
            tag = detector.verdict.tags[k]
            steps = [complex(tag.step_q4[a].i, tag.step_q4[a].q) / 16 for a in range(self.slot.antennas)]
            tags.append(FoundTag(tag.rn16, tag.start_q16 / 65536.0, tag.chip_q16 / 65536.0, steps))
        return tags
