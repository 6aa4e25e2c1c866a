# Pointers into the caller's arrays. A typed view costs ten times as much to make, and far more to compile.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport strpbrk

import numpy as np


cdef void* address(array, bint is_float, int size) except? NULL:
    """The start of a contiguous array of this type, or NULL if it is empty or None."""
    if array is None:
        return NULL
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef bint is_right = view.itemsize == size and (strpbrk(view.format, b"fd") != NULL) == is_float
    cdef void* start = view.buf if view.len else NULL
    PyBuffer_Release(&view)
    if not is_right:
        raise TypeError(f"expected an array of {size}-byte {'floats' if is_float else 'integers'}")
    return start


cdef float* floats(array) except? NULL:
    return <float*>address(array, True, 4)


cdef double* doubles(array) except? NULL:
    return <double*>address(array, True, 8)


cdef int32_t* ints(array) except? NULL:
    return <int32_t*>address(array, False, 4)


cdef int64_t* longs(array) except? NULL:
    return <int64_t*>address(array, False, 8)


cdef uint8_t* flags(array) except? NULL:
    return <uint8_t*>address(array, False, 1)
