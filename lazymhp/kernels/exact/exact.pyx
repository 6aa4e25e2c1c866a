# Float64 arithmetic on float32 or float64 tables. Symbols as in docs/model.md.

from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memmove, memset

from lazymhp.kernels.parallel cimport Work, parallel_for

include "process.pxi"
include "offspring.pxi"
include "rate.pxi"
include "own_events.pxi"
include "likelihood.pxi"
include "pairs.pxi"
include "following.pxi"
include "queries.pxi"
include "parents.pxi"
include "crowd.pxi"
