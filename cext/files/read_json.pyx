"""Writes a read as JSON, exactly as Python would. Its general way with floats would be a fifth of a decode's work."""
from types import MemberDescriptorType

cimport cython
from cpython.long cimport PyLong_AsLongAndOverflow
from cpython.object cimport Py_TYPE
from cpython.unicode cimport PyUnicode_DecodeASCII
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)
    Py_ssize_t PyUnicode_GET_LENGTH(object text)
    const char *PyUnicode_DATA(object text)

cdef enum:
    ROOM = 1024
    LONGEST_NUMBER = 24

cdef struct Text:
    int length
    char letters[ROOM]


cdef bint add_text(Text *out, str text, bint quoted) noexcept:
    cdef Py_ssize_t length = PyUnicode_GET_LENGTH(text), k
    if not PyUnicode_IS_ASCII(text) or out.length + length + 2 + LONGEST_NUMBER > ROOM:
        return False
    cdef const char *letters = <const char *>PyUnicode_DATA(text)
    for k in range(length if quoted else 0):
        if not c" " <= letters[k] <= c"~" or letters[k] == c'"' or letters[k] == c"\\":
            return False
    out.letters[out.length] = out.letters[out.length + length + 1] = c'"'
    memcpy(out.letters + out.length + quoted, letters, length)
    out.length += length + 2 * quoted
    return True


cdef void add_decimal(Text *out, int64_t number, int decimals) noexcept:
    """`number` is in units of the last decimal. Zeros at the end are left out, but for one after the point."""
    cdef char digits[LONGEST_NUMBER]
    cdef int at = LONGEST_NUMBER
    cdef unsigned long long rest = number if number > 0 else -number
    while decimals > 1 and rest % 10 == 0:
        rest, decimals = rest // 10, decimals - 1
    cdef int point = LONGEST_NUMBER - decimals
    while rest or at >= point - (decimals > 0):
        at -= 1
        if decimals and at == point - 1:
            digits[at] = c"."
        else:
            digits[at], rest = c"0" + rest % 10, rest // 10
    if number < 0:
        at -= 1
        digits[at] = c"-"
    memcpy(out.letters + out.length, digits + at, LONGEST_NUMBER - at)
    out.length += LONGEST_NUMBER - at


cdef bint add_float(Text *out, double value) noexcept:
    """A decimal of up to 15 digits that gives the value back is the shortest that does."""
    cdef int decimals = 7 if fabs(value) < 1e8 else 1
    cdef double scale = 1e7 if decimals == 7 else 10
    if not (1e-4 <= fabs(value) < 1e14 or value == 0 and 1 / value > 0):  # others get an exponent, or a sign
        return False
    cdef int64_t number = <int64_t>(value * scale + (0.5 if value > 0 else -0.5))
    if number / scale != value:
        return False
    add_decimal(out, number, decimals)
    return True


cdef bint add_value(Text *out, object value) except -1:
    if type(value) is float:
        return add_float(out, value) or value - value == 0 and add_text(out, repr(value), False)
    if type(value) is str:
        return add_text(out, value, True)
    cdef int overflow = 0
    if type(value) is int and -1000000 < PyLong_AsLongAndOverflow(value, &overflow) < 1000000 and not overflow:
        add_decimal(out, value, 0)
        return True
    return value is None and add_text(out, "null", False)


@cython.final
cdef class Form:
    """Each member is the name of one of the class's slots, and whether None leaves it out."""

    cdef tuple slots, keys, optional
    cdef type kind
    cdef str opening

    def __cinit__(self, type kind not None, str opening not None, members):
        self.kind, self.opening = kind, opening
        self.slots = tuple([getattr(kind, name) for name, _ in members])
        self.keys = tuple([f', "{name}": ' for name, _ in members])
        self.optional = tuple([bool(optional) for _, optional in members])
        if not all([type(slot) is MemberDescriptorType for slot in self.slots]):
            raise TypeError("every member must be a slot")

    def open_object(self, record):
        """All but the closing brace. None unless the record is of this very class, and its values are plain."""
        cdef Text out
        cdef Py_ssize_t k
        out.length = 0
        if type(record) is not self.kind or not add_text(&out, self.opening, False):
            return None
        for k in range(len(self.slots)):
            value = Py_TYPE(self.slots[k]).tp_descr_get(self.slots[k], record, self.kind)
            if value is None and self.optional[k] is True:
                continue
            if not (add_text(&out, <str>self.keys[k], False) and add_value(&out, value)):
                return None
        return PyUnicode_DecodeASCII(out.letters, out.length, NULL)
