# How long this host takes, in air time. Each estimate is nudged by each time that is taken, and so settles where a
# fixed share of them is longer. A rare stall hardly moves it.

cdef struct Pace:
    double step_s  # of the detector: three in a hundred take longer
    double reaction_s  # from a read's return to the write that it leads to: one in five takes longer
    double write_s  # the least from a read's return to the end of any write
    int reactions  # that have been timed, up to a hundred
    bint written


cdef inline double nudged(double estimate_s, double taken_s, double longer_share, double nudge) noexcept nogil:
    return max(estimate_s + ((taken_s > estimate_s) - longer_share) * nudge * max(estimate_s, 7e-6), 0.0)


cdef inline void time_step(Pace *pace, double taken_s) noexcept nogil:
    pace.step_s = nudged(pace.step_s, taken_s, 0.03, 0.15)


cdef inline void time_reaction(Pace *pace, double taken_s) noexcept nogil:
    """The link is chosen by this, so after the first few it moves gently."""
    pace.reactions += pace.reactions < 100
    pace.reaction_s = nudged(pace.reaction_s, taken_s, 0.2, max(3.0 / (pace.reactions + 9), 0.04))


cdef inline void time_write(Pace *pace, double taken_s) noexcept nogil:
    """Until a slot has been timed, the quickest write stands in for a reaction, with room for a detector's step."""
    pace.write_s, pace.written = max(min(pace.write_s, taken_s) if pace.written else taken_s, 0.0), True
    if not pace.reactions:
        pace.reaction_s = 3 * pace.write_s
