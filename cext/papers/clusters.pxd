from libc.stdint cimport int8_t, int32_t, int64_t

from reader._ext.receiver.slot cimport MAX_ANTENNAS, Iq, Slot

cdef enum:
    MAX_SYMBOLS = 8192
    MAX_CLUSTERS = 64
    MAX_AXES = 4  # I and Q of two antennas

cdef struct Point:
    int32_t at[MAX_AXES]  # in 16ths of a grid cell

cdef struct Cell:
    int32_t at[MAX_AXES]  # in grid cells
    int32_t weight  # the symbols in it
    int32_t cluster
    bint core


cdef class Clusters:
    cdef int span  # the samples that one symbol averages
    cdef int stride  # the samples from one symbol to the next
    cdef int first  # the first symbol's first sample
    cdef int symbol_count
    cdef int8_t labels[MAX_SYMBOLS]
    cdef int count

    cdef Point symbols[MAX_SYMBOLS]
    cdef Point centres[MAX_CLUSTERS]
    cdef Cell cells[MAX_SYMBOLS]
    cdef int cell_count
    cdef int queue[MAX_SYMBOLS]
    cdef int axes

    cdef void find(self, const Slot *slot, const Iq *steps_q4) noexcept nogil
    cdef void _take_symbols(self, const Slot *slot, const Iq *steps_q4) noexcept nogil
    cdef void _fill_cells(self) noexcept nogil
    cdef void _mark_cores(self) noexcept nogil
    cdef void _grow(self, int seed) noexcept nogil
    cdef void _label(self) noexcept nogil
