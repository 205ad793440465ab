"""Dask on loopback, and checkpoints."""

import pickle
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest
from distributed import Client, LocalCluster
from measure import timed

import fastfuse as ff
from fastfuse.model.criteria import criterion_of
from fastfuse.runs import checkpoint, cluster, remote, workers
from fastfuse.runs.job import Job

NET, QUANTIZER = ff.Network.random(20, rng=1), ff.UniformQuantizer(3, 1.5)
RUN = partial(ff.simulate, NET, "optimal", QUANTIZER, rng=1)
LOCAL = {"host": "127.0.0.1", "dashboard_address": None}
LOCAL["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
THREADS = 5000


def trials_for(seconds):
    return round(seconds * 1e8 / timed(partial(RUN, trials=1e8, threads=2), repeats=3)[1])


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as local,
        Client(local) as client,
    ):
        RUN(trials=2e8, executor=client)
        yield client


def test_two_dask_workers(race, client):
    trials = trials_for(33)
    threads = {"two threads": (partial(RUN, trials=trials, threads=2), trials)}
    race((partial(RUN, trials=trials, executor=client), trials), threads, 0.9, rounds=2, warm=False)


def full_task():
    """A plan, the counts of one task of it, and the seconds that a trial takes."""
    plan = Job(NET, "optimal", QUANTIZER, criterion_of(0.1), "auto", {}).plan()
    trials, started = workers.Workers.task_draws[1] // plan.draws, time.process_time()
    counts = remote.count(plan, remote.RELEASE, 1, None, 0, trials)
    return plan, counts, (time.process_time() - started) / trials


def test_task_overhead(record, client, monkeypatch):
    """The scheduler and the client are in this process, so its CPU time is their cost."""
    plan, counts, trial_seconds = full_task()
    size = cluster.Dask(client, THREADS).task_size(1e18, 1e18, counts.size) / plan.draws
    tasks, short = 400, 1 << 21  # their results have as many entries as those of long ones
    monkeypatch.setattr(workers.Workers, "task_size", lambda *_: short * plan.draws)
    started = time.process_time()
    RUN(trials=tasks * short, executor=client)
    each = (time.process_time() - started) / tasks
    busy = THREADS * each / (size * trial_seconds)
    detail = f"{1e3 * each:.1f} ms a task, which runs {size * trial_seconds:.0f} s"
    record(busy, f"{busy:.0%} busy with {THREADS:,} threads", "50%", busy <= 0.5, detail)


SLEEPERS = """
import asyncio, pickle, sys, time, dask, distributed
from fastfuse.runs import remote

address, counts, trial_seconds = pickle.load(sys.stdin.buffer)

async def count(*call):  # Dask runs it without a thread, and thousands would fight for the GIL
    await asyncio.sleep((call[-1] - call[-2]) * trial_seconds)
    return counts.copy()

remote.count = count
dask.config.set({"distributed.worker.profile.enabled": False})
dask.config.set({"distributed.admin.tick.interval": "1s"})

async def main(threads=%d, each=100):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    for _ in range(threads // each):
        await distributed.Worker(address, nthreads=each, memory_limit=0, **local)
    print(flush=True)
    await asyncio.Event().wait()

asyncio.run(main())
"""
SCHEDULER = """
import distributed, time
with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **%r) as cluster:
    print(cluster.scheduler_address, flush=True)
    time.sleep(1e6)
"""


@pytest.mark.long
def test_one_scheduler_feeds_many_threads(record):
    """A real scheduler and client. The workers sleep as long as their trials would take."""
    _, counts, trial_seconds = full_task()
    seconds = 360
    with ExitStack() as stack:

        def start(program):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            child = stack.enter_context(subprocess.Popen([sys.executable, "-c", program], **pipes))
            stack.callback(child.kill)
            return child

        address = start(SCHEDULER % LOCAL).stdout.readline().decode().strip()
        sleepers = start(SLEEPERS % THREADS)
        pickle.dump((address, counts.astype("u4"), trial_seconds), sleepers.stdin)
        sleepers.stdin.flush()
        sleepers.stdout.readline()
        client = stack.enter_context(Client(address, set_as_default=False))

        def clocks():
            scheduler = client.run_on_scheduler(lambda: time.process_time())
            return np.array([scheduler, time.process_time(), time.perf_counter()])

        before = clocks()
        RUN(trials=round(THREADS * seconds / trial_seconds), executor=client)
        scheduler, own, wall = (clocks() - before) / seconds
    busy = max(scheduler, own)
    detail = f"scheduler {scheduler:.0%}, client {own:.0%}, workers {1 / wall:.0%}"
    record(busy, f"{busy:.0%} busy with {THREADS:,} threads", "50%", busy <= 0.5, detail)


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
