# The same kernel, compiled for wider vectors.
include "parents.pyx"
