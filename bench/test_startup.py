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


def test_numba_entry_point(record, released_python):
    """What a program pays that compiles with Numba, and has no use for fastfuse."""
    loads = """
import importlib.metadata, numba, time
(entry,) = importlib.metadata.distribution("fastfuse").entry_points.select(name="init")
start = time.process_time()
entry.load()()
print(time.process_time() - start)
"""
    ours, theirs = (float(program(p, "-c", loads)[0]()) for p in (sys.executable, released_python))
    record(ours, f"{1e3 * ours:.0f} ms", detail=f"the release: {1e3 * theirs:.0f} ms")
