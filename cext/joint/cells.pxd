# The part of a slot that a reply can occupy, summed into a few cells a chip and scaled to 16 bits.
#
# Every waveform that the detector fits is real, so I and Q of each antenna are just lanes with equal noise.
# Times are in cells from the first, in Q16.
from libc.stdint cimport int16_t, int32_t, int64_t

from reader._ext.receiver.slot cimport MAX_ANTENNAS, Slot

cdef enum:
    MAX_CELLS = 8192
    ROW = MAX_CELLS + 48  # rows a power of two apart would share cache sets
    MAX_LANES = 4
    CARRIER_TERMS = 5
    ONE = 4096  # in a waveform
    MAX_BLUR_Q12 = 1200

cdef struct Cells:
    int count
    int padded  # rows are 0 from count to this multiple of 16
    int lanes
    int first_sample
    int cell_samples

    int32_t chip_q16  # nominal
    int32_t slack_q16  # a tag's chip is within this of nominal
    int32_t earliest_q16
    int32_t latest_q16

    int64_t noise  # variance of one cell in one lane
    int64_t energy  # of all cells, less the carrier
    int64_t distortion  # the part of that which the front end has moved out of the tags' square chips
    int32_t blur_q12  # of a sharp edge, by the front end's filter
    double turn_rad  # the most that a moving tag's channel turns in one cell
    double gain[MAX_ANTENNAS]  # from a sum of samples to a cell
    int16_t lane[MAX_LANES][ROW]
    int32_t raw[MAX_ANTENNAS][2 * ROW]

    # Under FM0 the carrier wanders as a sum of orthogonal polynomials. Miller replies are too long for that, but have
    # no DC, so there each block of cells loses its own mean. The polynomials also describe how a tag's channel drifts.
    int block_bits  # a block is 2 ** block_bits cells
    int carrier_terms  # 0 under Miller
    int polynomial_count  # the cells that they were laid for
    int16_t polynomial[CARRIER_TERMS][ROW]
    double carrier_scale[CARRIER_TERMS]  # 1 / energy
    double carrier_dot[CARRIER_TERMS][MAX_LANES]


cdef void frame_cells(Cells *cells, const Slot *slot, int width) noexcept nogil
cdef int cells_wanted(const Cells *cells, const Slot *slot) noexcept nogil
cdef int cells_ready(const Cells *cells, const Slot *slot) noexcept nogil
cdef void load_cells(Cells *cells, const Slot *slot, int count) noexcept nogil
cdef void lay_polynomials(Cells *cells) noexcept nogil
cdef void level_blocks(const Cells *cells, int16_t *row) noexcept nogil
