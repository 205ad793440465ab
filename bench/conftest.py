"""Races fastfuse against its peers, and prints the ratios at the end of the run."""

import os
import statistics

# Peers get one thread, as fastfuse does. This must precede the import of NumPy.
for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[variable] = "1"

import pytest  # noqa: E402
from measure import timed  # noqa: E402

from fastfuse.kernels.machine import simd_path  # noqa: E402

ROWS = []


@pytest.fixture
def record(request):
    """Add a row to the table. `met` is None for a figure that has no target."""

    def add(figure, target="", met=None, detail=""):
        verdict = {None: "", True: "met", False: "MISSED"}[met if met is None else bool(met)]
        ROWS.append((request.node.name.removeprefix("test_"), figure, target, verdict, detail))

    return add


@pytest.fixture
def race(benchmark, record):
    """Time `ours` against the fastest of `peers`, each a (function, units of work) pair.

    The contestants take turns, and the ratio is the median over the rounds, so a machine whose
    speed drifts treats them alike. `others` are timed and shown, but not raced.
    """

    def run(ours, peers, target=None, others=None, rounds=7):
        rivals = peers | (others or {})
        times = {name: [] for name in rivals}
        for function, _ in (ours, *rivals.values()):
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
            f"{ratio:.2f}x {best}",
            f"{target:g}x" if target else "",
            ratio >= target if target else None,
            f"ns: {detail}",
        )

    return run


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section(f"ratios and targets ({simd_path()} path)")
    widths = [max(map(len, column)) for column in zip(*ROWS, strict=True)]
    for row in ROWS:
        terminalreporter.line("  ".join(map(str.ljust, row, widths)).rstrip())
