"""The tails of any sum of independent terms, by inverting its characteristic function.

docs/exact.md gives the method in seven steps, and ext/inversion/ carries them out. Here `summands`
hands it the terms, `likeliest` lists values that it counts apart, and `solver` reads its answers.
"""
