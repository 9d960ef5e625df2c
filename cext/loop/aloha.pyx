"""Follows a pass over the tags slot by slot, and keeps Q at the load that the planner asks for.

The load is the mean number of tags in a slot. A frame is the 2^Q slots that follow a Query or QueryAdjust.
"""
from libc.math cimport log2, lround

from reader._ext.receiver.detector cimport MAX_TAGS

cdef double TRUSTED_SLOTS = 4  # an estimate from an earlier frame weighs as much as this many slots
cdef double MAX_BACKLOG = 1e5


cdef class Aloha:
    """A pass ends after `confirmations` empty rounds in a row, or `patience` frames with replies but no read."""

    def __cinit__(self, int q, bint fixed, int confirmations, int patience):
        if not 0 <= q <= 15:
            raise ValueError("Q is 0 to 15")
        self.q, self.fixed, self.confirmations, self.patience = q, fixed, confirmations, patience
        self.least_load, self.best_load, self.most_load = 0.5, 1, 2
        self.prior_tags, self.prior_slots = 1 << q, 1

    def aim(self, double least, double best, double most):
        """A frame whose load falls outside `least` to `most` is cut short."""
        if not 0 < least <= best <= most:
            raise ValueError("the loads must be positive and in order")
        self.least_load, self.best_load, self.most_load = least, best, most

    def expect(self, double tags):
        """Begin a new pass over about this many tags."""
        self._open_frame(self._q_for(tags), tags)
        self.in_round = False
        self.quiet_frames = self.barren_frames = 0

    @property
    def gave_up(self):
        """The pass ended while tags still answered."""
        return self.barren_frames >= self.patience

    def play(self, int tags, bint read):
        """Count one slot of the current frame, and name the next command. For experiments without samples."""
        if not self.in_round:
            self.move()
        self.count(tags, read)
        return ("QueryRep", "QueryAdjust", "QueryAdjust", "QueryAdjust", "Query", None)[<int>self.move()]

    cdef void count(self, int tags, bint read) noexcept nogil:
        cdef double weight = tags
        self.most_tags = max(self.most_tags, tags)
        # A count is only a lower bound if its ACK failed, or if the detector has never counted higher.
        if tags >= MAX_TAGS or (tags and not read):
            weight = max(weight, 2.4, 1.5 * self.load() + 0.5)
        elif tags and tags == self.most_tags:
            weight += 0.8 * self.load() / (tags + 1)
        self.jammed_slots = self.jammed_slots + 1 if self.jammed_slots >= 0 and tags > 1 and weight > tags else -1
        if self.jammed_slots > 1:  # only crowded slots so far, so the first guess may be out by any factor
            weight = max(weight, 4 * self.load())
        self.tags += weight
        self.slots += 1
        self.reads += read

    cdef Move move(self) noexcept nogil:
        """The command that opens the next slot."""
        cdef int left = (1 << self.q) - self.slots, step
        cdef double backlog = self.backlog()
        if not self.in_round:
            self.in_round = self.queried = True
            return NEW_ROUND
        step = self._q_for(backlog) - self.q
        if left > 0 and (step == 0 or left <= 2 or self.least_load <= self.load() <= self.most_load):
            return NEXT_SLOT
        if self._close_frame():
            self.in_round = False
            return PASS_OVER
        self._open_frame(self.q + step, backlog)
        # Only a Query reaches tags that have just arrived or lost power, so the last word is a Query's.
        self.queried = backlog < 0.5 or not -1 <= step <= 1
        if self.queried:
            return NEW_ROUND
        return SAME_Q if step == 0 else HIGHER_Q if step > 0 else LOWER_Q

    cdef void interrupt(self) noexcept nogil:
        """The tags have lost their slots, so a Query must come next."""
        cdef double backlog = self.backlog()
        if self.in_round:
            self._open_frame(self._q_for(backlog), backlog)
        self.in_round = False

    cdef void doubt_silence(self) noexcept nogil:
        """The carrier had a gap, so a tag may have been without power in the last quiet frame."""
        self.quiet_frames = 0

    cdef double load(self) noexcept nogil:
        return (self.prior_slots * self.prior_tags / (1 << self.q) + self.tags) / (self.prior_slots + self.slots)

    cdef double backlog(self) noexcept nogil:
        """Tags that are still unread: those whose slot is to come, and those that had theirs in vain."""
        return min(self.load() * max((1 << self.q) - self.slots, 0) + self.tags - self.reads, MAX_BACKLOG)

    cdef int _q_for(self, double tags) noexcept nogil:
        if self.fixed:
            return self.q
        return min(<int>lround(log2(max(tags / self.best_load, 1.0))), 15)

    cdef void _open_frame(self, int q, double tags) noexcept nogil:
        self.q, self.prior_tags, self.prior_slots = q, tags, min(TRUSTED_SLOTS, 1.0 + self.slots)
        self.tags = self.slots = self.reads = 0

    cdef bint _close_frame(self) noexcept nogil:
        """True if the pass is over."""
        cdef bint whole = self.slots >= 1 << self.q
        if self.tags:
            self.quiet_frames = 0
        elif whole and self.queried:
            self.quiet_frames += 1
        self.barren_frames = 0 if self.reads else self.barren_frames + (self.tags > 0)
        return self.barren_frames >= self.patience or self.quiet_frames >= self.confirmations
