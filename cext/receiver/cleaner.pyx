"""Takes out what can be predicted, sample by sample: the image, clipping and tones. It also feeds the spectrum.

    input --> image --> carrier --> clipping --> tones --+--> running sums
                ^                                  ^     |
                +------------- spectrum -----------+ <---+  quiet windows: T1, and idle carrier

In clean air none of this runs but the windows. They follow each other at first, and after any news, and then thin out
to five a second. Inside a slot, a window is worked through a little at each tick, so that no deadline waits for it.
"""
cimport cython
from libc.math cimport M_PI, fabs, lround
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from reader._ext.receiver.clipping cimport mend_clipped
from reader._ext.receiver.image cimport is_doubted, refine_image
from reader._ext.receiver.matrix cimport (Matrix, differences, filter_samples, matrix_of, phasor, power_of, times,
                                          weigh_and_sum)
from reader._ext.receiver.phase cimport to_rad, turn_of
from reader._ext.receiver.spectrum cimport LEAST_WINDOW

cdef double RAIL = 127.0 / 128  # the top code of an 8-bit converter
cdef double CLIPPING_MEMORY_S = 100e-6, CLIPPING_HOLD_S = 20e-3
cdef double EAGER_S = 2e-3  # for so long after news, every quiet stretch is taken
cdef double THINNING = 0.5, LONGEST_WAIT_S = 0.2  # the wait is this share of the time since
cdef double OTHER_LEVEL = 3  # times: a carrier that differs by so much has other noise
cdef int SETTLED_TICKS = 3


@cython.final
cdef class Cleaner:
    def __cinit__(self, Carrier carrier not None, bint magnitude_only):
        self.carrier, self.spectrum = carrier, Spectrum(carrier.rate_hz, magnitude_only)
        self.tones = Tones(carrier, self.spectrum)
        for a in range(MAX_ANTENNAS):
            self.clipping[a].memory = 1 / (CLIPPING_MEMORY_S * carrier.rate_hz)
        self.set_full_scale(32768)
        self.steps_allowed = -1

    cdef void set_full_scale(self, double full_scale) noexcept nogil:
        cdef int a
        if not 2048 <= full_scale <= 32768 or self.spectrum.one_axis:
            full_scale = 1e6
        for a in range(MAX_ANTENNAS):
            self.clipping[a].rail, self.clipping[a].full_scale = <int>(RAIL * full_scale), <int>full_scale

    cdef void new_carrier(self) noexcept nogil:
        self.tones.clear()
        self.stage, self.idle_due, self.slot_due = WAITING, 0, 0
        self.news_at, self.fresh, self.commanded = -1, True, False

    cdef void alarm(self) noexcept nogil:
        self.spectrum.forget(2)
        self.news_at = self.idle_due = self.slot_due = self.carrier.tick_start

    cdef void note_clipping(self) noexcept nogil:
        if not self.clipping[0].exceeded:
            self.clipped_until = self.carrier.tick_start + <int64_t>(CLIPPING_HOLD_S * self.carrier.rate_hz)
            self.busy = True

    cdef void resume(self, int64_t quiet_first, int64_t quiet_end) noexcept nogil:
        cdef int a
        self.commanded |= quiet_end > quiet_first
        if self.news_at < 0:
            self.news_at = self.carrier.tick_start
        if (self.stage == WAITING and quiet_first >= self.slot_due and quiet_end - quiet_first >= LEAST_WINDOW
                and self.carrier.ticks_locked >= SETTLED_TICKS):
            self._capture(max(quiet_first, quiet_end - self.spectrum.size), quiet_end, quiet_end)
            self.slot_due = self._next_due()
        for a in range(self.carrier.antennas):
            self.clipping[a].mean = phasor(0, 0)
        self.begin_tick(False)

    cdef void pause(self, int64_t position) noexcept nogil:
        if self.stage == CAPTURING:  # T1 is sure to have been quiet, if it has passed
            self.stage = CAPTURED if self.window.end == self.window.sure_at <= position else WAITING

    cdef void begin_tick(self, bint idle) noexcept nogil:
        cdef int64_t now = self.carrier.tick_start
        cdef int a
        if self.stage == CAPTURING and now >= self.window.sure_at:
            self.stage = CAPTURED
        while self.is_analysing():
            self._analyse()
            self.steps_allowed -= self.steps_allowed > 0
            if not idle:
                break
        # While the reader is off, the receiver's DC or a far transmitter may pass for a carrier.
        if (self.stage == WAITING and idle and now >= self.idle_due and self.carrier.ticks_locked >= SETTLED_TICKS
                and (self.commanded or OTHER_LEVEL * self.carrier.level > self.level)):
            self._capture(now, now + self.spectrum.size, now + self.spectrum.size + self.carrier.tick // 2)
            self.idle_due = self._next_due()
        if self.tones.count:
            self.tones.begin_tick()
        if self.tones.changed:  # any window in hand shows the air as it was
            self.tones.changed, self.changed, self.stage = False, True, WAITING
            self.alarm()
        self.treating = self.stage == CAPTURING or self.tones.count > 0 or now < self.clipped_until
        for a in range(self.carrier.antennas):
            self.treating |= power_of(self.images[a].removed) > 0
        self.busy = self.treating or self.stage != WAITING

    cdef void remove(self, int antenna, const int16_t *iq, int count, Iq *sums) noexcept nogil:
        cdef int64_t now = self.carrier.tick_start + self.carrier.filled
        cdef int64_t first = max(now, self.window.first), end = min(now + count, self.window.end)
        cdef bint clipped = self.carrier.tick_start < self.clipped_until
        cdef bint mirrored = power_of(self.images[antenna].removed) > 0
        cdef Matrix same = matrix_of(1, 0, 0, not self.spectrum.one_axis)
        cdef const int16_t *source = iq
        if mirrored:
            filter_samples(iq, count, &self.images[antenna].remover, 1, self.unmirrored)
            source = self.unmirrored
        self.carrier.remove(antenna, source, count, sums)
        if clipped or self.tones.count or self.stage == CAPTURING:
            differences(<const int32_t *>sums, count, self.rest)
        if clipped:
            mend_clipped(&self.clipping[antenna], iq, self.carrier.mixers[0].phasor,
                         self.carrier.turns + 2 * self.carrier.filled, count, self.rest)
        if self.tones.count:
            self.tones.remove(antenna, self.rest, count)
        if clipped or self.tones.count:
            weigh_and_sum(self.rest, count, &same, <int32_t *>sums)
        self.carrier.tally(antenna, source, count, sums)  # after the tones, which would shake the loop
        if self.stage == CAPTURING and first < end:
            memcpy(self.window.samples[antenna] + 2 * (first - self.window.first), self.rest + 2 * (first - now),
                   4 * (end - first))

    cdef void end_tick(self, bint quiet) noexcept nogil:
        if self.tones.count:
            self.tones.end_tick(quiet)

    cdef void _capture(self, int64_t first, int64_t end, int64_t sure_at) noexcept nogil:
        cdef Window *window = &self.window
        cdef int a
        self.stage, window.first, window.end, window.sure_at = CAPTURING, first, end, sure_at
        window.frequency, window.has_dc = self.carrier.frequency, not self.carrier.knows_dc
        window.phase = self.carrier.phase + <uint64_t>window.frequency * <uint64_t>(first - self.carrier.tick_start)
        window.level = max(self.carrier.level * self.carrier.gain(), 1.0)
        for a in range(self.carrier.antennas):
            window.carriers[a] = phasor(self.carrier.last_mean[a][0] / (32768 * self.carrier.level),
                                        self.carrier.last_mean[a][1] / (32768 * self.carrier.level))

    cdef int64_t _next_due(self) noexcept nogil:
        cdef double age_s = (self.window.first - self.news_at) / self.carrier.rate_hz
        return self.window.first + <int64_t>(min(THINNING * (age_s - EAGER_S), LONGEST_WAIT_S) * self.carrier.rate_hz)

    cdef void _analyse(self) noexcept nogil:
        """The next step with the window in hand."""
        if self.stage == CAPTURED:
            if not self.level / OTHER_LEVEL < self.carrier.level < self.level * OTHER_LEVEL:
                self.spectrum.clear()
            elif self.fresh:
                self.spectrum.forget(2)
            self.level, self.fresh = self.carrier.level, False
            self._load()
            self.stage = TRANSFORMING
        elif self.stage == TRANSFORMING:
            if self.spectrum.transform(3):
                self.stage = TRANSFORMED
        elif self.stage == TRANSFORMED:
            self.spectrum.add((self.window.end - self.added_at) / self.carrier.rate_hz)
            self.stage, self.added_at = REVIEWING, self.window.end
        else:
            if self._refine_images():
                self.spectrum.forget_tone(to_rad(2 * self.window.frequency) * self.carrier.rate_hz / (2 * M_PI))
                self.changed, self.carrier.dc_weight = True, 0  # the DC had an image too
                self.alarm()
            else:
                self.tones.search(not is_doubted(&self.images[0]))
            self.stage = WAITING

    cdef void _load(self) noexcept nogil:
        """Measure each antenna's image, and leave the first antenna's window in the spectrum."""
        cdef Window *window = &self.window
        cdef int length = <int>(window.end - window.first), a
        cdef double turns = fabs(to_rad(window.frequency)) * length / (2 * M_PI), scale
        cdef Phasor left, twin
        self.image_shown = 0
        for a in range(self.carrier.antennas - 1, -1, -1):
            self.spectrum.load(window.samples[a], length, window.level)
            if window.has_dc and turns > 1.5:
                self.spectrum.remove_line(-to_rad(window.frequency))
            elif window.has_dc or turns < 0.15:
                continue  # the image cannot be told from the DC, or from the carrier
            self.image_shown = self.spectrum.lines(to_rad(-2 * window.frequency), &left, &twin)
            scale = 1 / max(self.image_shown * power_of(window.carriers[a]), 1e-6)
            left = times(times(left, turn_of(2 * window.phase)), window.carriers[a])
            self.image_left[a] = phasor(scale * left.i, scale * left.q)
            self.image_noise[a] = power_of(twin)  # noise along one axis is as loud on the carrier's other side

    cdef bint _refine_images(self) noexcept nogil:
        cdef int bin = lround(to_rad(-2 * self.window.frequency) * self.spectrum.size / (2 * M_PI)), a
        cdef double floor = self.spectrum.beside(bin) * 1.5 * self.carrier.rate_hz / self.spectrum.length, shown
        cdef bint changed = False
        for a in range(self.carrier.antennas if self.image_shown > 0.1 and not self.spectrum.one_axis else 0):
            shown = self.image_shown * self.image_shown * power_of(self.window.carriers[a]) + 1e-9
            changed |= refine_image(&self.images[a], self.image_left[a], (floor + self.image_noise[a]) / shown)
        return changed
