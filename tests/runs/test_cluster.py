"""Executors, with a real Dask scheduler and workers on loopback."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from naive import NETWORKS

import fastfuse as ff
from fastfuse.runs.workers import Workers

NET = NETWORKS["b"]
RUNS = [
    {"pfa": [0.1, 0.01], "quantizer": ff.UniformQuantizer(3, 2), "trials": 3_000_001},
    {"method": "importance", "pfa": 1e-9, "trials": 200_001},
    {"rtol": 0.01, "trials": 1e9},
    {"rule": lambda reports: reports.max() - reports[0]},
]


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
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
    remote, local = (ff.sweep(NET, executor=e, method=method, **options) for e in (client, None))
    # Counts are identical. An analysis adds floats, in an order that a worker's BLAS may change.
    np.testing.assert_allclose(remote["pd"], local["pd"], rtol=0 if method == "auto" else 1e-12)


def test_the_command_takes_a_scheduler(cli, example, client):
    command = "simulate", example, "--rule", "linear", "--seed", 1, "--json"
    assert cli(*command, "--scheduler", client.scheduler.address).data == cli(*command).data
    assert "no Dask scheduler" in cli(*command, "--scheduler", "smoke://127.0.0.1:1", code=2).stderr


def test_a_worker_killed_in_mid_run_changes_nothing(client, monkeypatch):
    monkeypatch.setattr(Workers, "task_draws", (1 << 24, 1 << 24))
    victim, killed = client.cluster.workers[0].process.process._process, []

    def kill_once(done, total):
        if not killed and done < total / 2:
            killed.append(victim.kill())

    result = ff.simulate(NET, trials=2e7, rng=1, executor=client, progress=kill_once)
    assert killed
    assert result == ff.simulate(NET, trials=2e7, rng=1)


def test_only_a_few_tasks_are_in_flight(monkeypatch):
    monkeypatch.setattr(Workers, "task_draws", (1 << 16, 1 << 16))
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
