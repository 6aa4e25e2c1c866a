# The same kernel, compiled for wider vectors.
include "likelihood.pyx"
