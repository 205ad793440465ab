"""Dask on loopback, and checkpoints."""

import pickle
import time
from functools import partial

import numpy as np
import pytest
from distributed import Client, LocalCluster
from measure import timed

import fastfuse as ff
from fastfuse.model.performance import Request
from fastfuse.runs import checkpoint, workers
from fastfuse.runs.job import Job

NET, QUANTIZER = ff.Network.random(20, rng=1), ff.UniformQuantizer(3, 1.5)
RUN = partial(ff.simulate, NET, "optimal", QUANTIZER, rng=1)


def trials_for(seconds):
    return round(seconds * 1e8 / timed(partial(RUN, trials=1e8, threads=2), repeats=3)[1])


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        RUN(trials=2e8, executor=client)
        yield client


def test_two_dask_workers(race, client):
    trials = trials_for(33)
    threads = {"two threads": (partial(RUN, trials=trials, threads=2), trials)}
    race((partial(RUN, trials=trials, executor=client), trials), threads, 0.9, rounds=2, warm=False)


def test_task_overhead(record, client, monkeypatch):
    """The scheduler and the client are in this process, so its CPU time is their cost."""
    plan = Job(NET, "optimal", QUANTIZER, Request.of(0.1, None), "auto", {}).plan()
    function, arguments = workers.Workers(None, 1).counter(plan, 1)
    counts, seconds = timed(
        partial(function, *arguments, 0, workers.Workers.task_draws[1] // plan.draws)
    )
    tasks, size = 400, 1 << 21  # short tasks whose results are as large as those of long ones
    monkeypatch.setattr(workers.Workers, "task_draws", (size * plan.draws,) * 2)
    started = time.process_time()
    RUN(trials=tasks * size, executor=client)
    each = (time.process_time() - started) / tasks
    detail = (
        f"a full task runs {seconds:.2f} s and returns {len(pickle.dumps(counts)) / 1e3:.0f} kB"
    )
    record(each, f"{1e3 * each:.1f} ms a task", detail=detail)


def test_checkpoint_overhead(record, tmp_path, monkeypatch):
    """The time in saving is measured itself: two runs differ by more than that through noise."""
    spent, save = [], checkpoint.Checkpoint.save
    monkeypatch.setattr(
        checkpoint.Checkpoint, "save", lambda self: spent.append(timed(partial(save, self))[1])
    )
    trials = trials_for(20)
    spent.clear()
    seconds = timed(partial(RUN, trials=trials, threads=2, checkpoint=tmp_path / "run"))[1]
    share = np.sum(spent) / seconds
    record(share, f"{share:.2%}", "2%", share < 0.02, f"{len(spent)} saves in {seconds:.0f} s")
