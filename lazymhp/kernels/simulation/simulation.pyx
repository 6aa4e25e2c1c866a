# Exact simulation, in time order. Symbols as in docs/model.md.

from libc.math cimport INFINITY, log1p
from libc.stdint cimport INT64_MAX
from libc.stdlib cimport free, realloc

include "../exact/model.pxi"
include "tables.pxi"
include "sampler.pxi"
include "branching.pxi"
include "first_arrivals.pxi"
