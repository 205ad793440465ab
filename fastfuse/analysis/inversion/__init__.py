"""The tails of any sum of independent terms, by inverting its characteristic function.

docs/exact.md gives the method in seven steps. `summands` and `trimmed` prepare the terms, `tilt`
chooses the tilt and the period, `series` sums the series with its bounds, and `solver` repeats
these until the bounds are close enough.
"""
