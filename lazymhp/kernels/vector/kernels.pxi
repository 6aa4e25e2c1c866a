# Everything that is compiled once for each vector path.

include "simd.pxi"
include "walk.pxi"
include "sweep.pxi"
include "exposure.pxi"
include "summary.pxi"
include "update.pxi"
include "noise.pxi"
