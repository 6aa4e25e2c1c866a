# Exact simulation, in time order. Symbols as in docs/model.md.

from libc.math cimport log1p
from libc.stdint cimport INT64_MAX
from libc.stdlib cimport free, realloc

include "../exact/model.pxi"
include "tables.pxi"
include "plan.pxi"
include "sampler.pxi"
include "branching.pxi"
include "first_arrivals.pxi"
