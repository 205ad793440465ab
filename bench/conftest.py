"""Races fastfuse against its peers, and prints the ratios at the end of the run."""

import json
import os
import platform
import statistics
from datetime import datetime
from functools import partial
from pathlib import Path

# Peers get one thread, as fastfuse does. This must precede the import of NumPy.
for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[variable] = "1"

import pytest  # noqa: E402
from compare import aligned  # noqa: E402
from measure import timed  # noqa: E402
from released import PRELUDE, PYTHON, Released  # noqa: E402

from fastfuse.kernels.machine import simd_path  # noqa: E402

ROWS = {}


@pytest.fixture
def record(request):
    """Add a row to the table. `met` is None for a figure that has no target."""

    def add(value, figure, target="", met=None, detail=""):
        """`value` is the number that `compare.py` follows, and `figure` is it in words."""
        verdict = {None: "", True: "met", False: "MISSED"}[met if met is None else bool(met)]
        name = request.node.name.removeprefix("test_")
        ROWS[name] = {"value": float(value), "text": [figure, target, verdict, detail]}

    return add


@pytest.fixture
def race(benchmark, record):
    """Time `ours` against the fastest of `peers`, each a (function, units of work) pair.

    The contestants take turns, and the ratio is the median over the rounds, so a machine whose
    speed drifts treats them alike. `others` are timed and shown, but not raced.
    """

    def run(ours, peers, target=None, others=None, rounds=7, warm=True):
        rivals = peers | (others or {})
        times = {name: [] for name in rivals}
        for function, _ in (ours, *rivals.values()) * warm:
            function()  # compile, and warm the caches

        def run_rivals():
            for name, (function, units) in rivals.items():
                times[name].append(timed(function)[1] / units)

        benchmark.pedantic(ours[0], setup=run_rivals, rounds=rounds)
        times = {"fastfuse": [t / ours[1] for t in benchmark.stats.stats.data]} | times
        typical = {name: statistics.median(values) for name, values in times.items()}
        best = min(peers, key=typical.get)
        ratio = statistics.median(
            p / t for p, t in zip(times[best], times["fastfuse"], strict=True)
        )
        benchmark.extra_info.update(ratio=ratio, peer=best, seconds_per_unit=typical)
        detail = ", ".join(f"{name} {1e9 * t:,.4g}" for name, t in typical.items())
        record(
            ratio,
            f"{ratio:.2f}x {best}",
            f"{target:g}x" if target else "",
            ratio >= target if target else None,
            f"ns: {detail}",
        )

    return run


@pytest.fixture(scope="session")
def released_python(pytestconfig):
    python = pytestconfig.getoption("released").absolute()
    if not python.exists():
        pytest.skip("`make released` builds the release to race")
    return python


@pytest.fixture(scope="session")
def released(released_python):
    """`partial(released.run, statement)` is a peer for `race`."""
    interpreter = Released(released_python)
    yield interpreter
    interpreter.close()


@pytest.fixture
def race_released(race, released):
    """Race one statement here and in the last release, after `setup` in both."""

    def run(statement, setup="", target=None, **options):
        names = {}
        exec(PRELUDE + setup, names)
        released.run(setup)
        ours = partial(exec, compile(statement, "<ours>", "exec"), names)
        race((ours, 1), {"the release": (partial(released.run, statement), 1)}, target, **options)

    return run


def pytest_addoption(parser):
    parser.addoption("--released", type=Path, default=PYTHON, help="the last release's Python")
    parser.addoption("--save", type=Path, help="by default, .benchmarks/DATE.json")


def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.section(f"ratios and targets ({simd_path()} path)")
    for line in aligned([name, *row["text"]] for name, row in ROWS.items()):
        terminalreporter.line(line)
    path = config.getoption("save") or Path(f".benchmarks/{datetime.now():%Y%m%d-%H%M%S}.json")
    path.parent.mkdir(parents=True, exist_ok=True)
    machine = f"{platform.platform()}, {os.cpu_count()} cores, {simd_path()} path"
    path.write_text(json.dumps({"machine": machine, "rows": ROWS}, indent=1))
    terminalreporter.line(f"Saved as {path}")
