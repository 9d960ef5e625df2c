"""Adds to a fit the couplings and the drifts that its residual calls for, so that neither is taken for a tag.

A channel that turns by up to a either side of the reply's middle is a Legendre series, whose term of degree d has at
most a^d / (2d - 1)!! of the channel's size. Three terms follow the longest reply at 10 m/s.
"""
from libc.stdint cimport int16_t

from reader._ext.joint.cells cimport CARRIER_TERMS, MAX_LANES, ONE, Cells
from reader._ext.joint.fit cimport MAX_TERMS, Term, draw_term
from reader._ext.joint.math cimport row_dots

cdef int MAX_DEGREE = 3
cdef double SAG = 0.08  # a tag's step also shrinks as the reply drains its supply


cdef double gain_from(Model *model, Term term) noexcept nogil:
    """At least this much of the residual would go."""
    cdef const Cells *cells = &model.cells
    cdef const int16_t *rows[MAX_LANES + CARRIER_TERMS + 1]
    cdef int64_t dots[MAX_LANES + CARRIER_TERMS + 1]
    cdef int last = cells.lanes + cells.carrier_terms, k
    cdef double gain = 0, energy
    draw_term(model, term, model.scratch)
    for k in range(cells.lanes):
        rows[k] = &model.left[k][0]
    for k in range(cells.carrier_terms):
        rows[cells.lanes + k] = &cells.polynomial[k][0]
    rows[last] = model.scratch
    row_dots(model.scratch, rows, last + 1, cells.padded, dots)
    energy = dots[last]
    for k in range(cells.carrier_terms):
        energy -= (<double>dots[cells.lanes + k]) ** 2 * cells.carrier_scale[k]
    for k in range(cells.lanes):
        gain += (<double>dots[k]) ** 2
    return gain / (max(energy, 0) + ONE * ONE)


cdef int next_degree(const Fit *fit, int tag) noexcept nogil:
    cdef int taken = 0, degree = 1, k
    for k in range(fit.term_count):
        taken |= (fit.terms[k].tag == tag) << fit.terms[k].degree
    while taken >> degree & 1:
        degree += 1
    return degree


cdef double most_drift(const Model *model, const Fit *fit, int tag, int degree) noexcept nogil:
    """Twice the energy that motion can put in such a term. More would be another tag's."""
    cdef double angle = SAG + model.cells.turn_rad * model.cells.count / 2, size = fit.tracks[tag].size_q3 / 8.0
    cdef int k
    for k in range(degree):
        size *= angle / (2 * k + 1)
    return 2 * size * size * model.cells.count / (2 * degree + 1)


cdef bint add_term(Model *model, Fit *fit, int64_t coupling_price, int64_t drift_price) noexcept nogil:
    """Adds the term that would explain most of the residual, of those that are worth their price."""
    cdef double best = 0, gain, most
    cdef int tag, other
    cdef Term term
    if fit.term_count == MAX_TERMS:
        return False
    for tag in range(fit.count):
        for other in range(tag):
            term = Term(tag, other, 0)
            gain = gain_from(model, term)
            if gain > max(best, coupling_price):
                best, fit.terms[fit.term_count] = gain, term
        term = Term(tag, tag, next_degree(fit, tag))
        most = most_drift(model, fit, tag, term.degree)
        if term.degree <= MAX_DEGREE and most > max(best, drift_price):
            gain = gain_from(model, term)
            if most > gain > max(best, drift_price):
                best, fit.terms[fit.term_count] = gain, term
    fit.term_count += best > 0
    return best > 0


cdef void prune_terms(const Model *model, Fit *fit, int64_t price) noexcept nogil:
    """Removes the term that did least in the last solve, if that was less than the price."""
    cdef int least = -1, k
    for k in range(fit.term_count):
        if model.worth[fit.count + k] < price:
            least, price = k, model.worth[fit.count + k]
    if least >= 0:
        fit.term_count -= 1
        fit.terms[least] = fit.terms[fit.term_count]
