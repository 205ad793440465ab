"""The time before any work begins."""

import subprocess
import sys
from functools import partial


def program(python, *arguments):
    return partial(subprocess.check_output, [python, "-I", *arguments]), 1


def test_help(race, released_python):
    ours, theirs = (
        program(p, "-m", "fastfuse", "--help") for p in (sys.executable, released_python)
    )
    race(ours, {"the release": theirs}, 2.5, rounds=5)


def test_numba_entry_point(race, released_python):
    """A program that compiles with Numba, and has no use for fastfuse."""
    compiles = "-c", "import numba; numba.njit(lambda: 1)()"
    race(
        program(sys.executable, *compiles),
        {"the release": program(released_python, *compiles)},
        rounds=3,
    )
