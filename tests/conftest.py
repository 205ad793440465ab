import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from fastfuse.cli.main import app
from fastfuse.kernels.machine import PATHS

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(params=PATHS)
def simd(request, monkeypatch):
    """Each instruction-set path that this CPU has."""
    monkeypatch.setenv("FASTFUSE_SIMD", request.param)
    return request.param


@pytest.fixture(params=[*PATHS, "numba"])
def backend(request, monkeypatch):
    """The Cython backend on each path, and the Numba one."""
    if request.param == "numba":
        return "numba"
    monkeypatch.setenv("FASTFUSE_SIMD", request.param)
    return "cython"


@pytest.fixture
def example():
    return Path(__file__).parent.parent / "examples" / "network.toml"


@pytest.fixture
def in_background():
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit


@pytest.fixture
def interrupt():
    """Repeat a long statement in a new process, and check that Ctrl-C ends it promptly.

    The clock is the process's own CPU time, and its unit is what importing the package took, so
    neither a slow nor a busy machine matters.
    """

    def run(statement):
        program = f"""
import os, signal, threading, time, fastfuse as ff
from fastfuse import *

def press_ctrl_c(unit):
    for units, number in ((1.5, signal.SIGINT), (4, signal.SIGKILL)):
        while time.process_time() < units * unit:
            time.sleep(0.01)
        os.kill(os.getpid(), number)

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    threading.Thread(target=press_ctrl_c, args=[time.process_time()], daemon=True).start()
    while True:
        {statement}
except KeyboardInterrupt:
    print("stopped")
"""
        assert subprocess.check_output([sys.executable, "-c", program]) == b"stopped\n"

    return run


@pytest.fixture
def cli():
    """Run a command, check its exit code, and return its result, with `.data` for --json."""

    def run(*arguments, code=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        if "--json" in arguments and code == 0:
            result.data = json.loads(result.stdout)
        return result

    return run
