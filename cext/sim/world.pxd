# What every part of the simulated room shares: its time, its dice, and its count of what happened.
from libc.math cimport M_PI, cos, sin
from libc.stdint cimport int64_t, uint64_t
from posix.time cimport clock_gettime, timespec
from posix.types cimport clockid_t

cdef enum:
    MAX_EMITTERS = 16
    ROOM_ANTENNAS = 2
    SEGMENT = 256  # the air is worked out at most this many received samples at a time

cdef struct Phasor:
    float i
    float q

cdef struct Planes:
    float i[SEGMENT]
    float q[SEGMENT]

# Departures from the standard, and from a steady stream.
cdef struct Faults:
    int64_t malformed_pie
    int64_t bad_crc
    int64_t unsupported_commands
    int64_t garbled_commands  # sent while another emitter was on
    int64_t before_power_up
    int64_t short_off
    int64_t t2_too_early
    int64_t t2_too_late
    int64_t t4_too_early
    int64_t underflows
    int64_t late_bursts
    int64_t overflows
    int64_t closed_with_carrier
    double two_emitters_s

# In the order of `Kind`.
cdef struct Commands:
    int64_t Query
    int64_t QueryRep
    int64_t QueryAdjust
    int64_t ACK
    int64_t NAK
    int64_t Select
    int64_t Req_RN
    int64_t Read
    int64_t Write
    int64_t Kill
    int64_t Lock
    int64_t Access
    int64_t BlockWrite

cdef struct World:
    double air_s  # the air is worked out up to here
    double host_s  # the time at the host, which is later
    double half_trip_s  # from the antenna to the host, or back
    bint crowded  # two emitters are on
    Faults faults
    Commands commands
    int64_t slots[6]  # by the number of tags that answered; the last is five or more
    int64_t slots_acked[6]


cdef inline double clock_s(clockid_t clock) noexcept nogil:
    cdef timespec now
    clock_gettime(clock, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec


cdef inline uint64_t draw(uint64_t *dice) noexcept nogil:
    """SplitMix64."""
    dice[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t value = (dice[0] ^ dice[0] >> 30) * 0xBF58476D1CE4E5B9ULL
    value = (value ^ value >> 27) * 0x94D049BB133111EBULL
    return value ^ value >> 31


cdef inline double either_way(uint64_t *dice) noexcept nogil:
    """Uniform from -1 to 1."""
    return <double>(draw(dice) >> 11) / 4503599627370496.0 - 1


cdef inline Phasor phasor(double turns, double length) noexcept nogil:
    cdef Phasor value
    value.i, value.q = <float>(length * cos(2 * M_PI * turns)), <float>(length * sin(2 * M_PI * turns))
    return value


cdef inline Phasor product(Phasor a, Phasor b) noexcept nogil:
    cdef Phasor result
    result.i = a.i * b.i - a.q * b.q
    result.q = a.i * b.q + a.q * b.i
    return result
