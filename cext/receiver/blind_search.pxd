from reader._ext.receiver.pie cimport Heard
from reader._ext.receiver.reply cimport Reply
from reader._ext.receiver.slot cimport Link, Slot

# Read the answer to `command` from a closed slot, which may be changed to say where it was found.
cdef void read_answer(Reply reply, Slot *slot, const Heard *command) noexcept nogil
# Whether that reply shows that its link is the right one.
cdef bint is_convincing(Reply reply) noexcept nogil
cdef bint aim_by_guess(Slot *slot, const Link *link, const Heard *command, double rate_hz) noexcept nogil
# Try every link on the slot, which is changed. `hint` may fix its miller or blf_hz; 0 leaves either open.
cdef bint search_link(Reply reply, Slot *slot, const Heard *command, double rate_hz, const Link *hint,
                      Link *found) noexcept nogil
