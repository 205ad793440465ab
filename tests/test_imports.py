"""Nothing is imported before it is needed."""

import subprocess
import sys

import pytest

import fastfuse as ff


def loaded_by(program):
    command = [sys.executable, "-W", "error", "-c", f"{program}\nimport sys; print(*sys.modules)"]
    return set(subprocess.check_output(command, text=True).splitlines()[-1].split())


def test_help_needs_no_numpy():
    program = "from fastfuse.cli.main import app; app(['--help'], standalone_mode=False)"
    assert "numpy" not in loaded_by(program)


def test_the_public_names_load_no_optional_package():
    heavy = {"numba", "dask", "distributed", "matplotlib", "scipy.stats", "pandas", "sigmf"}
    assert not heavy & loaded_by("from fastfuse import *")


def test_numba_loads_the_kernels_only_when_compiled_code_names_one():
    program = """
import sys, numba, numpy
assert numba.njit(lambda x: x + 1)(1) == 2
assert "fastfuse.kernels.overloads" in sys.modules and "fastfuse.kernels.api" not in sys.modules
import fastfuse as ff
assert numba.njit(lambda x: ff.energy(x))(numpy.full(3, 2.0)) == 12
"""
    assert "fastfuse.kernels.typed" in loaded_by(program)


def test_the_public_names_can_be_listed_and_others_are_refused():
    assert {"Network", "RULES", "get_include"} <= set(ff.__all__) <= set(dir(ff))
    with pytest.raises(AttributeError, match="no attribute 'Netwrok'"):
        _ = ff.Netwrok
