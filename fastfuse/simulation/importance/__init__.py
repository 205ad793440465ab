"""Importance sampling: trials from a law that makes a rare tail likely, weighed back to the truth.

`cells` cuts each term's law up, `tilt` chooses the tilt, `proposal` draws from it, `search` finds
the threshold to aim at, and `plan` counts the weighted trials.
"""
