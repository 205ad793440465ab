"""The time before any work begins."""

import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from measure import timed


def program(python, *arguments):
    return partial(subprocess.check_output, [python, "-I", *arguments]), 1


def test_help(race, released_python):
    ours, theirs = (
        program(p, "-m", "fastfuse", "--help") for p in (sys.executable, released_python)
    )
    race(ours, {"the release": theirs}, 1, rounds=5)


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


@pytest.mark.long
def test_make_demo(record, tmp_path):
    """From a fresh clone of each commit, with pip's cache as it is."""
    root = Path(__file__).parent.parent
    (release,) = re.findall(r"^RELEASE := (\w+)", (root / "Makefile").read_text(), re.MULTILINE)
    seconds = []
    for commit in ("HEAD", release):
        clone = tmp_path / commit
        subprocess.check_call(["git", "clone", "--quiet", root, clone])
        subprocess.check_call(["git", "-C", clone, "checkout", "--quiet", commit])
        seconds.append(timed(partial(subprocess.check_output, ["make", "-C", clone, "demo"]))[1])
    ratio, detail = seconds[1] / seconds[0], "s: fastfuse {:.0f}, the release {:.0f}"
    record(ratio, f"{ratio:.2f}x the release", "1x", ratio >= 1, detail.format(*seconds))
