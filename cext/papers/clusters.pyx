"""BiGroup's first step (Ou, Li and Zheng, section III-A): symbols, a grid over them, and DBSCAN on its cells."""
from libc.math cimport ceil, sqrt
from libc.stdint cimport INT64_MAX, int32_t, int64_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp, memset

from reader._ext.papers.chips cimport ONE_Q16, mean_q4
from reader._ext.receiver.slot cimport Iq, Slot, dot

cdef enum:
    WANTED_SNR = 300  # a symbol averages samples until a step's power is this many noise variances
    MAX_SNR = 2000  # real clusters are never tighter than this
    CELLS_A_DEVIATION = 3
    STEADY_CELLS = 9  # a symbol whose neighbours in time are further apart than this is on an edge
    REACH_CELLS = 3  # DBSCAN's radius on one antenna; two cells more on two
    MIN_WEIGHT = 2  # symbols within reach of a core cell, at the least
    WEIGHT_SHARE = 1024  # and one in this many of all symbols


cdef inline int64_t _apart(const int32_t *a, const int32_t *b) noexcept nogil:
    cdef int64_t total = 0
    cdef int axis
    for axis in range(MAX_AXES):
        total += <int64_t>(a[axis] - b[axis]) * (a[axis] - b[axis])
    return total


cdef int _cell_order(const void *a, const void *b) noexcept nogil:
    cdef int axis
    for axis in range(MAX_AXES):
        if (<Cell *>a).at[axis] != (<Cell *>b).at[axis]:
            return (<Cell *>a).at[axis] - (<Cell *>b).at[axis]
    return 0


cdef inline int _reach(int axes) noexcept nogil:
    return REACH_CELLS + axes - 2


cdef class Clusters:
    """`find` labels each symbol, from a little before the earliest reply to the slot's end, with its cluster."""

    cdef void find(self, const Slot *slot, const Iq *steps_q4) noexcept nogil:
        cdef int k
        self._take_symbols(slot, steps_q4)
        self._fill_cells()
        self._mark_cores()
        self.count = 0
        for k in range(self.cell_count):
            if self.cells[k].core and self.cells[k].cluster < 0 and self.count < MAX_CLUSTERS:
                self._grow(k)
        self._label()

    cdef void _take_symbols(self, const Slot *slot, const Iq *steps_q4) noexcept nogil:
        """Each antenna is scaled by its own noise, so that clusters are round."""
        cdef double snr = 1e-9, deviation_q4
        cdef int64_t gain_q16
        cdef int a, k
        cdef Iq value
        for a in range(slot.antennas):
            snr += <double>dot(steps_q4[a], steps_q4[a]) / slot.noise_q8[a]
        self.axes = 2 * slot.antennas
        self.first = min(max(0, (slot.earliest_q16 - 2 * slot.chip_q16) >> 16), slot.count)
        self.span = <int>max(1, min(ceil(WANTED_SNR / snr), slot.chip_q16 // (3 * ONE_Q16)))
        self.stride = max((self.span + 2) // 3, (slot.count - self.first) // MAX_SYMBOLS + 1)
        self.symbol_count = max(0, slot.count - self.first - self.span + self.stride) // self.stride
        memset(self.symbols, 0, self.symbol_count * sizeof(Point))
        for a in range(slot.antennas):
            deviation_q4 = sqrt(slot.noise_q8[a] * max(1.0 / self.span, snr / MAX_SNR) / 2)
            gain_q16 = <int64_t>(16.0 * CELLS_A_DEVIATION * ONE_Q16 / max(deviation_q4, 1))
            for k in range(self.symbol_count):
                value = mean_q4(slot, a, <int64_t>(self.first + k * self.stride) * ONE_Q16, self.span * ONE_Q16)
                self.symbols[k].at[2 * a] = <int32_t>(value.i * gain_q16 >> 16)
                self.symbols[k].at[2 * a + 1] = <int32_t>(value.q * gain_q16 >> 16)

    cdef void _fill_cells(self) noexcept nogil:
        """Symbols on an edge are left out, or they would chain one cluster to the next."""
        cdef int64_t limit = (16 * STEADY_CELLS) ** 2 * self.axes // 2
        cdef int gap = (self.span // 2 + self.stride) // self.stride, count = 0, k, axis
        for k in range(gap, self.symbol_count - gap):
            if _apart(self.symbols[k - gap].at, self.symbols[k + gap].at) <= limit:
                for axis in range(MAX_AXES):
                    self.cells[count].at[axis] = (self.symbols[k].at[axis] + 8) >> 4
                self.cells[count].weight, self.cells[count].cluster = 1, -1
                count += 1
        qsort(self.cells, count, sizeof(Cell), _cell_order)
        self.cell_count = 0
        for k in range(count):
            if self.cell_count and not memcmp(self.cells[k].at, self.cells[self.cell_count - 1].at, sizeof(Point)):
                self.cells[self.cell_count - 1].weight += 1
            else:
                self.cells[self.cell_count] = self.cells[k]
                self.cell_count += 1

    cdef void _mark_cores(self) noexcept nogil:
        """The cells are sorted along the first axis, so a cell's neighbours are near it in the list."""
        cdef int reach = _reach(self.axes), needed = MIN_WEIGHT + self.symbol_count // WEIGHT_SHARE
        cdef int low = 0, weight, k, other
        for k in range(self.cell_count):
            while self.cells[low].at[0] < self.cells[k].at[0] - reach:
                low += 1
            weight, other = 0, low
            while other < self.cell_count and self.cells[other].at[0] <= self.cells[k].at[0] + reach:
                if _apart(self.cells[k].at, self.cells[other].at) <= reach * reach:
                    weight += self.cells[other].weight
                other += 1
            self.cells[k].core = weight >= needed

    cdef void _grow(self, int seed) noexcept nogil:
        """Makes a cluster of every core cell that can be reached from `seed`."""
        cdef int reach = _reach(self.axes), done = 0, queued = 1, weight = 0, other, axis
        cdef int64_t totals[MAX_AXES]
        cdef Cell *cell
        memset(totals, 0, sizeof(totals))
        self.queue[0], self.cells[seed].cluster = seed, self.count
        while done < queued:
            other = self.queue[done]
            cell = &self.cells[other]
            done, weight = done + 1, weight + cell.weight
            for axis in range(MAX_AXES):
                totals[axis] += <int64_t>cell.at[axis] * cell.weight
            while other and self.cells[other - 1].at[0] >= cell.at[0] - reach:
                other -= 1
            while other < self.cell_count and self.cells[other].at[0] <= cell.at[0] + reach:
                if (self.cells[other].core and self.cells[other].cluster < 0
                        and _apart(cell.at, self.cells[other].at) <= reach * reach):
                    self.queue[queued], self.cells[other].cluster = other, self.count
                    queued += 1
                other += 1
        for axis in range(MAX_AXES):
            self.centres[self.count].at[axis] = <int32_t>(16 * totals[axis] // weight)
        self.count += 1

    cdef void _label(self) noexcept nogil:
        cdef int64_t nearest, distance
        cdef int k, cluster
        for k in range(self.symbol_count):
            nearest, self.labels[k] = INT64_MAX, 0
            for cluster in range(self.count):
                distance = _apart(self.symbols[k].at, self.centres[cluster].at)
                if distance < nearest:
                    nearest, self.labels[k] = distance, cluster
