from reader._ext.receiver.matrix cimport Covariance, Matrix

# One antenna's noise at the chip rate, in input units, with I along the carrier.
cdef struct Noise:
    Covariance mean
    double worth  # in independent measures
    int slots  # since it was last forgotten
    int loud_slots  # in a row
    double burst  # how many times louder the last slot's was than the mean, or 0 if it was no burst

cdef struct Weights:
    bint needed
    Matrix matrix
    double variance  # of a complex sample after them

# Add a slot's own measure, which is worth so many. Afterwards the two say what to expect of this slot.
cdef void add_noise(Noise *noise, Covariance *measure, double *worth) noexcept nogil
cdef Weights choose_weights(Covariance noise, double worth) noexcept nogil
