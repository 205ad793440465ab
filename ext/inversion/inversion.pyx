"""The tails of any sum of independent terms, by inverting its characteristic function.

docs/exact.md gives the method in seven steps. Each file below has one part of it, and uses those
before it. They are one module so that a map of thousands of points passes through no Python.
"""

include "spectrum.pxi"  # a characteristic function, and how a term enters it
include "signed_sum.pxi"  # what the method asks of a sum, and the sum that has a closed form
include "term_laws.pxi"  # the terms of any other sum, as they are handed in
include "trimming.pxi"  # cuts those down to what matters for one tail
include "trimmed_sum.pxi"  # their cumulants and their characteristic function
include "tilt.pxi"  # chooses the tilt and the period
include "series.pxi"  # sums the series, with all its errors
include "target.pxi"  # says whether a reading is good enough
include "refinement.pxi"  # adds frequencies until it is
include "summands.pxi"  # makes a sum for each case and tail
include "solver.pxi"  # aims at each tail, and aims again
