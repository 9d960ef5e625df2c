from reader._ext.pie cimport Heard
from reader._ext.reply cimport Reply
from reader._ext.slot cimport Link, Slot

# Read the answer to `command` from a closed slot, which may be changed to say where it was found.
cdef void read_answer(Reply reply, Slot *slot, const Heard *command) noexcept nogil
# The same on a link that no Query has given. `hint` may fix its miller or blf_hz; 0 leaves either open.
# Returns false if no link explains the slot.
cdef bint hunt_link(Reply reply, Slot *slot, const Heard *command, double rate_hz, const Link *hint,
                    Link *found) noexcept nogil
