# NumPy's arrays as C pointers. Cython's typed memoryviews would add several seconds to the build of each module.
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int16_t
from libc.string cimport strcmp


cdef inline int16_t *iq_samples(array, bint writable) except NULL:
    """The start of a contiguous int16 array of shape (any, any, 2). It is good while the caller holds the array."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (PyBUF_WRITABLE if writable else 0))
    cdef bint suits = view.ndim == 3 and view.shape[2] == 2 and not strcmp(view.format, "h")
    cdef int16_t *start = <int16_t *>view.buf
    PyBuffer_Release(&view)
    if not (suits and start):
        raise ValueError("the samples must be int16, with three axes of which the last is I and Q")
    return start
