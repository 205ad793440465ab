"""Executors, with a real Dask scheduler and workers on loopback."""

import logging
import multiprocessing
import subprocess
import sys
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client, LocalCluster
from naive import NETWORKS

import fastfuse as ff
from fastfuse.runs import cluster as on_dask
from fastfuse.runs import remote
from fastfuse.runs.run import Run
from fastfuse.runs.workers import Workers

NET = NETWORKS["b"]
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
LOCAL["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
RUNS = [
    {"pfa": [0.1, 0.01], "quantizer": ff.UniformQuantizer(3, 2), "trials": 3_000_001},
    {"method": "importance", "pfa": 1e-9, "trials": 200_001},
    {"rtol": 0.01, "trials": 1e9},
    {"rule": lambda reports: reports.max() - reports[0]},
]


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("options", RUNS, ids=["tables", "importance", "rtol", "custom"])
@pytest.mark.parametrize("kind", ["client", "processes"])
def test_every_executor_gives_the_counts_of_one_thread(request, kind, options):
    executor = request.getfixturevalue(kind)
    expected = ff.simulate(NET, rng=1, threads=1, **options)
    assert ff.simulate(NET, rng=1, executor=executor, **options) == expected


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_sweep_on_dask(client, method):
    options = {"samples": [5, 10], "rule": ["linear", "lrt"], "rng": 1, "trials": 1e5}
    there, local = (ff.sweep(NET, executor=e, method=method, **options) for e in (client, None))
    # Counts are identical. An analysis adds floats, in an order that a worker's BLAS may change.
    np.testing.assert_allclose(there["pd"], local["pd"], rtol=0 if method == "auto" else 1e-12)


def test_the_command_takes_a_scheduler(cli, example, client):
    command = "simulate", example, "--rule", "linear", "--seed", 1, "--json"
    assert cli(*command, "--scheduler", client.scheduler.address).data == cli(*command).data
    assert "no Dask scheduler" in cli(*command, "--scheduler", "smoke://127.0.0.1:1", code=2).stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sys.modules[name] = types.SimpleNamespace(RELEASE='fastfuse 0.0')", "has fastfuse 0.0;"),
        ("del sys.modules[name]; sys.modules['fastfuse.runs'].__path__ = []", "has another"),
        (
            "[sys.modules.pop(n) for n in [*sys.modules] if n.startswith('fastfuse')]\n"
            "sys.meta_path[:] = []",
            "has no fastfuse;",
        ),
    ],
    ids=["version", "older", "none"],
)
def test_a_worker_without_our_fastfuse_is_named_before_it_gets_a_task(client, change, message):
    address = min(client.nthreads())
    keep = f"""
import sys, types, {remote.__name__}, fastfuse.runs as runs
name, sys.kept = "{remote.__name__}", (dict(sys.modules), [*sys.meta_path], runs, runs.__path__)
"""
    restore = "import sys; m, sys.meta_path[:], r, r.__path__ = sys.kept; sys.modules.update(m)"
    client.run(exec, keep + change, {}, workers=[address])
    try:
        with pytest.raises(ff.InputError, match=f"worker at {address} {message}"):
            ff.simulate(NET, executor=client)
    finally:
        client.run(exec, restore, {}, workers=[address])


def test_long_tasks_end_with_their_run(client, monkeypatch):
    def counting(dask_worker):
        return any(task.key.startswith("count") for task in dask_worker.state.executing)

    def leave_once_begun(self, futures):
        while not any(client.run(counting).values()):
            time.sleep(0.02)
        raise KeyboardInterrupt

    # Each task would take days, and the next run would wait for them.
    with monkeypatch.context() as patch:
        patch.setattr(Workers, "task_size", lambda *_: 1e14)
        patch.setattr(on_dask.Dask, "_results", leave_once_begun)
        with pytest.raises(KeyboardInterrupt):
            ff.simulate(NET, trials=1e15, executor=client)
    while any(client.run(counting).values()):
        time.sleep(0.02)
    assert ff.simulate(NET, rng=1, executor=client) == ff.simulate(NET, rng=1)


@pytest.fixture
def on_notice():
    """Calls a function with each thing that a run says about its cluster."""
    handler, log = logging.Handler(), logging.getLogger("fastfuse")
    log.addHandler(handler)
    yield lambda function: setattr(handler, "emit", lambda record: function(record.getMessage()))
    log.removeHandler(handler)


def test_a_run_says_when_it_has_no_workers_and_goes_on_when_one_comes(monkeypatch, on_notice):
    monkeypatch.setattr(on_dask, "_LOOK_SECONDS", 0.01)
    monkeypatch.setattr(Workers, "task_size", lambda *_: 1e6)
    said, emptied = [], []
    with (
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            worker_dashboard_address="127.0.0.1:0",
            **LOCAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):

        def resize(workers):
            cluster.scale(workers)
            cluster.sync(cluster._correct_state)

        on_notice(lambda message: (said.append(message), resize(1)))
        empty_once = lambda *_: emptied or emptied.append(resize(0))  # noqa: E731
        result = ff.simulate(NET, rng=1, executor=client, progress=empty_once)
    assert result == ff.simulate(NET, rng=1)
    assert ["no workers yet" in said[0], "No Dask worker is left" in said[1]] == [True, True]


def test_a_lost_scheduler_is_one_line_that_names_the_checkpoint(example, tmp_path):
    program = f"""
import distributed, time
with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **{LOCAL}) as cluster:
    print(cluster.scheduler_address, flush=True)
    time.sleep(1e6)
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as scheduler:
        try:
            address, file = scheduler.stdout.readline().decode().strip(), tmp_path / "run.json"
            command = [sys.executable, "-m", "fastfuse", "simulate", example]
            command += ["--scheduler", address, "--checkpoint", file]
            with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
                assert "no workers yet" in run.stderr.readline()
                scheduler.kill()
                message = run.stderr.read()
        finally:
            scheduler.kill()
    assert run.returncode == 1
    assert message == (
        f"error: lost the Dask scheduler at {address}. The work so far is in {file}; run again "
        "to resume it\n"
    )


class Inline:
    """An executor that runs each task at once."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_slices_of_a_long_task_add_up(monkeypatch):
    monkeypatch.setattr(remote, "_SLICE", 1)
    options = {"trials": 100_001, "rng": 1}
    assert ff.simulate(NET, executor=Inline(), threads=5000, **options) == ff.simulate(
        NET, **options
    )


@pytest.mark.parametrize("jobs", [1, 50])
@pytest.mark.parametrize("threads", [50, 5000])
def test_whoever_hands_out_ten_minutes_of_work_is_at_most_half_busy(threads, jobs):
    plan = SimpleNamespace(draws=100, block=1024, grid=SimpleNamespace(shape=(2, 50_000)))
    workers, trials = Workers(Inline(), threads), int(600e9 * threads / plan.draws / jobs)
    workers.task_cost = on_dask.Dask.task_cost
    draws = []
    for job in range(jobs):
        tasks = Run(range(trials), None, None, None).tasks(plan, 1, workers, (job, jobs - job - 1))
        draws += [plan.draws * len(range(*task.arguments[-2:])) for task in tasks]
    assert sum(draws) == jobs * trials * plan.draws
    assert len(draws) * workers.task_cost < 300e9
    assert max(draws) < 600e9 / 5


def test_a_worker_killed_in_mid_run_changes_nothing(client, monkeypatch):
    monkeypatch.setattr(Workers, "task_size", lambda *_: 1 << 24)
    victim, killed = client.cluster.workers[0].process.process._process, []

    def kill_once(done, total):
        if not killed and done < total / 2:
            killed.append(victim.kill())

    result = ff.simulate(NET, trials=2e7, rng=1, executor=client, progress=kill_once)
    assert killed
    assert result == ff.simulate(NET, trials=2e7, rng=1)


def test_only_a_few_tasks_are_in_flight(monkeypatch):
    monkeypatch.setattr(Workers, "task_size", lambda *_: 1 << 16)
    submitted, waiting = [], []

    class Counting(ThreadPoolExecutor):
        def submit(self, *call):
            submitted.append(call)
            return super().submit(*call)

    with Counting(2) as pool:
        ff.simulate(
            NET, executor=pool, progress=lambda *_: waiting.append(len(submitted) - len(waiting))
        )
    assert len(submitted) > 100
    assert max(waiting) <= 4 * 2 + 1


def test_a_wrong_executor_is_named():
    with pytest.raises(ff.InputError, match="executor must be a Dask Client"):
        ff.simulate(NET, executor="tcp://127.0.0.1:8786")


def test_kernels_under_map_blocks():
    import dask.array

    x = np.random.default_rng(1).normal(size=(50, 4, 10))
    energies = dask.array.from_array(x, (7, 4, 10)).map_blocks(ff.energy, drop_axis=2)
    reports = energies.map_blocks(ff.quantize, 3, 10.0)
    fused = reports.map_blocks(ff.fuse, [1, 2, 3, 4], drop_axis=1, dtype=float)
    expected = (np.minimum((x * x).sum(axis=2) // 2.5, 7) + 0.5) * 2.5 @ [1, 2, 3, 4]
    np.testing.assert_allclose(fused.compute(scheduler="threads"), expected)
