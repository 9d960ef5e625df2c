# Phase is a uint64 in which 2^64 is one turn, and a frequency is the phase of one sample.
from libc.math cimport M_PI, cos, sin
from libc.stdint cimport int64_t, uint64_t

from reader._ext.receiver.slot cimport Phasor


cdef inline uint64_t to_phase(double rad) noexcept nogil:
    """Wraps, so any angle under a thousand turns will do."""
    return <uint64_t><int64_t>(rad * (2.0 ** 51 / M_PI)) << 12


cdef inline double to_rad(uint64_t phase) noexcept nogil:
    """From -pi to pi."""
    return <int64_t>phase * (M_PI / 2.0 ** 63)


cdef inline Phasor turn_of(uint64_t phase) noexcept nogil:
    cdef Phasor turn
    turn.i, turn.q = cos(to_rad(phase)), sin(to_rad(phase))
    return turn
