# One simulated tag's state, apart from its memory.
from libc.stdint cimport int64_t, uint16_t

from reader._ext.sim.command cimport Kind

cdef enum State:
    READY
    ARBITRATE
    REPLY
    ACKNOWLEDGED
    OPEN
    SECURED

cdef enum:
    SL = 4  # its place after the four sessions' flags
    UNLIT = -1

cdef struct Tag:
    int emitter  # that powers it, or UNLIT
    State state
    bint away  # out of the room
    bint twin  # its next RN16 is the one that every twin sends
    int session
    uint16_t slot
    uint16_t number  # its RN16, or its handle
    bint flags[5]  # B, or SL set
    double reply_end_s
    double s1_until_s
    double unpowered_since_s
    double clock  # its frequency, against nominal
    double s1_persistence_s
    double persistence_s  # of S2, S3 and SL, unpowered
    int64_t epc_replies

    # While it is Open or Secured.
    bint covered  # the last command was the Req_RN that gave `cover`
    uint16_t cover
    Kind halfway  # the Access or Kill that has had `first_half` of its password, or UNKNOWN
    uint16_t first_half


cdef inline void lose_power(Tag *tag, double at_s) noexcept nogil:
    tag.emitter, tag.state, tag.unpowered_since_s = UNLIT, READY, at_s
    tag.flags[0] = False
