cimport cython
from libc.stdint cimport int16_t, int64_t, uint64_t

from reader._ext.receiver.carrier cimport MAX_TICK, TICK_ROOM, Carrier
from reader._ext.receiver.clipping cimport Clipping
from reader._ext.receiver.image cimport Image
from reader._ext.receiver.slot cimport MAX_ANTENNAS, Iq, Phasor
from reader._ext.receiver.spectrum cimport MAX_WINDOW, Spectrum
from reader._ext.receiver.tones cimport Tones

cdef enum Stage:
    WAITING
    CAPTURING
    CAPTURED
    TRANSFORMING
    TRANSFORMED
    REVIEWING

# A quiet stretch of the stream, and the carrier during it.
cdef struct Window:
    int64_t first, end
    int64_t sure_at  # if the carrier is still bare here, no command or ramp had begun within it
    uint64_t phase  # at `first`
    int64_t frequency
    double level  # in the samples' units
    Phasor carriers[MAX_ANTENNAS]  # against `level`
    bint has_dc
    int16_t samples[MAX_ANTENNAS][2 * MAX_WINDOW]


@cython.final
cdef class Cleaner:
    cdef Carrier carrier
    cdef Spectrum spectrum
    cdef Tones tones
    cdef Image images[MAX_ANTENNAS]
    cdef Clipping clipping[MAX_ANTENNAS]
    cdef bint treating  # this tick's samples must go through `remove`
    cdef bint busy  # each tick must be begun and ended here; otherwise only an idle one from `idle_due` on
    cdef bint changed  # what is removed has; the owner clears this
    cdef int64_t idle_due, slot_due  # when the next window of each kind is wanted
    cdef int64_t clipped_until
    cdef int steps_allowed  # of work on windows. The owner may limit them where a deadline is near; -1 is no limit

    cdef Stage stage
    cdef Window window
    cdef int64_t news_at, added_at
    cdef double level  # of the carrier that the spectrum is of
    cdef bint fresh  # the spectrum has had no window of this one
    cdef bint commanded  # it has carried a command
    cdef Phasor image_left[MAX_ANTENNAS]
    cdef double image_noise[MAX_ANTENNAS]
    cdef double image_shown
    cdef int16_t unmirrored[2 * TICK_ROOM]
    cdef int16_t rest[2 * MAX_TICK]

    cdef void set_full_scale(self, double full_scale) noexcept nogil
    cdef void new_carrier(self) noexcept nogil
    # The noise has changed, so look again soon.
    cdef void alarm(self) noexcept nogil
    cdef void note_clipping(self) noexcept nogil
    # Mixing starts again. The samples from `quiet_first` to `quiet_end` are T1, if there are any.
    cdef void resume(self, int64_t quiet_first, int64_t quiet_end) noexcept nogil
    cdef void pause(self, int64_t position) noexcept nogil
    # `idle`: no tag has reason to answer.
    cdef void begin_tick(self, bint idle) noexcept nogil
    # As Carrier's `remove` and `tally`.
    cdef void remove(self, int antenna, const int16_t *iq, int count, Iq *sums) noexcept nogil
    cdef void end_tick(self, bint quiet) noexcept nogil

    cdef inline bint rests_until(self, int64_t position) noexcept nogil:
        return not self.treating and (position < self.slot_due or self.stage != WAITING)

    cdef inline bint has_window(self) noexcept nogil:
        return self.stage > CAPTURING

    cdef inline bint is_analysing(self) noexcept nogil:
        return self.has_window() and self.steps_allowed != 0

    cdef void _capture(self, int64_t first, int64_t end, int64_t sure_at) noexcept nogil
    cdef int64_t _next_due(self) noexcept nogil
    cdef void _analyse(self) noexcept nogil
    cdef void _load(self) noexcept nogil
    cdef bint _refine_images(self) noexcept nogil
