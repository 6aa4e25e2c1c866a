cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memchr, memcmp, memcpy

include "cells.pxi"
include "hashes.pxi"
include "numbering.pxi"
include "sort_keys.pxi"
