# Exact rates and integrals: float64 arithmetic on float32 or float64 tables. Symbols as in docs/model.md.

from libc.math cimport NAN, log1p
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memmove, memset

from lazymhp.kernels.parallel cimport Work, parallel_for

include "model.pxi"
include "offspring.pxi"
include "rate.pxi"
include "active.pxi"
include "evaluator.pxi"
include "topics.pxi"
include "likelihood.pxi"
include "queries.pxi"
include "parents.pxi"
include "pooled.pxi"
