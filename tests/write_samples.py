"""Writes a release's samples into `samples.FOLDER`. Run it once, with that release's Python."""

import contextlib
import itertools
import json
import os
import pickle
import random
import warnings
from pathlib import Path
from unittest import mock

import interface
import numpy as np
import samples
from scipy import stats
from typer.testing import CliRunner

import fastfuse as ff
from fastfuse.cli.main import app
from fastfuse.runs.checkpoint import Checkpoint
from fastfuse.runs.workers import Workers

JOBS_OF_A_METHOD = {"named": 18, "vote": 8, "function": 5}


def run(*arguments, code=0):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.stdout


@contextlib.contextmanager
def interrupted():
    """Ctrl-C after the first block of trials."""
    put = Checkpoint.put

    def put_and_stop(*arguments):
        put(*arguments)
        raise KeyboardInterrupt

    with (
        mock.patch.object(Checkpoint, "put", put_and_stop),
        mock.patch.object(Workers, "task_size", return_value=1),
    ):
        yield


def write_run(name):
    command = samples.command(name)
    Path(f"{name}.result.json").write_text(run(*command, "--json"))
    with interrupted():
        run(*command, "--checkpoint", f"{name}.checkpoint", code=130)
    for shard in range(2):
        run(*command, "--shard", f"{shard}/2", "--out", f"{name}.part{shard}")


def write_lines(name, entries):
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(v)}" for key, v in entries.items())
    Path(name).write_text(f"{{\n{lines}\n}}\n")


def objects():
    scenario = ff.load_scenario("network.toml")
    net = scenario.network
    fitted = ff.ThresholdQuantizer.fitted(net, [2, 0, 1])
    field = ff.PathLoss([[0, 0], [4, 0], [0, 3]], [[1, 1], [2, 0]], 2.5, 1.5)
    fadings = {
        "rayleigh": ff.Rayleigh(shared=True),
        "nakagami": ff.Nakagami([1, 2, 3.5]),
        "rice": ff.Rice(3),
        "shadowing": ff.Shadowing(4),
        "swerling": ff.Swerling(3),
        "ensemble": ff.Ensemble([[1, 0.5, 2], [0.2, 1, 1]]),
        "path-loss": field,
        "scipy": ff.Fading(stats.weibull_min(1.5, scale=2)),
    }
    faded = net.replace(fading=[ff.Rice(3), field], noise=ff.EstimatedNoise(20), loss=0.1)
    design = ff.design(net, 6, 0.05, cells="free")
    design.save("design.toml", scenario.names)
    recording = np.random.default_rng(1).normal(size=40_000)
    recording[10_000:12_000] *= 3
    np.save("recording.npy", recording)
    detection = ff.detect("recording.npy", 100, 1e-6, rate=1000, trace=True)
    os.remove("recording.npy")
    return fadings | {
        "uncertain": ff.UncertainNoise([1, 0.5, 2], worst_case=True),
        "estimated": ff.EstimatedNoise(20),
        "network": faded.replace(signal="gaussian", bit_error=0.01),
        "edges": ff.ThresholdQuantizer([0.7, 1.1]),
        "fitted": fitted,
        "vote": ff.Vote(2),
        "randomized": ff.analyze(net, "lrt", fitted, [0.1, 0.01], randomize=True),
        "coverage": ff.coverage(net.replace(fading=field), "or", pfa=0.01),
        "sweep": ff.sweep(net, k=[1, 2], method="exact"),
        "voting-detector": ff.Detector(net, ff.Vote(2), pfa=0.05),
        "fitted-detector": ff.Detector(net, "lrt", fitted, 0.05),
        "detection": detection,
        "requirement": ff.least_samples(net, "lrt", fitted, pd=0.9),
        "scenario": ff.Scenario(faded, fitted, names=scenario.names, assumed=net),
        "design": design,
    }


def write_pickles():
    things = objects()
    Path("pickles").mkdir()
    for name, thing in things.items():
        Path(f"pickles/{name}.pickle").write_bytes(pickle.dumps(thing))
    write_lines("pickles/contents.json", {k: samples.contents(v) for k, v in things.items()})


def ordinary(job):
    """The job and its result, unless it is refused, warns, or has a rate near 0 or 1."""
    try:
        with warnings.catch_warnings(action="error"):
            if job[-1] == "threshold":
                near = samples.steady_job(*job[:-1], "roc").threshold[: random.choice([1, 3])]
                job = *job[:-1], [float(f"{1.001 * value:.5g}") for value in near]
            found = samples.steady_job(*job)
    except (ff.InputError, ff.FastfuseWarning):
        return None
    if np.min(found.pfa) < 0.005 or np.max(found.pd) > 0.995:
        return None
    rates = {key: getattr(found, key) for key in ("threshold", "tie", "pfa", "pd")}
    return {"job": job, **samples.contents(rates)}


def write_steady_jobs():
    random.seed(1)
    rules = {
        "named": ff.RULES,
        "vote": ["or", "and", "majority", "2-of-m"],
        "function": ["function"],
    }
    found = []
    for method, kind in itertools.product(["auto", "waveform", "importance"], rules):
        quantizers = ["none"] if kind == "vote" else samples.QUANTIZERS
        axes = samples.NETWORKS, quantizers, rules[kind], [method], [*samples.REQUESTS, "threshold"]
        jobs = list(itertools.product(*axes))
        random.shuffle(jobs)
        found += itertools.islice(filter(None, map(ordinary, jobs)), JOBS_OF_A_METHOD[kind])
    Path("steady.json").write_text("[\n" + ",\n".join(map(json.dumps, found)) + "\n]\n")


if __name__ == "__main__":
    assert ff.__version__ == samples.FOLDER.name
    os.chdir(samples.FOLDER)
    for name in samples.RUNS:
        write_run(name)
    write_pickles()
    write_steady_jobs()
    write_lines("signatures.json", interface.signatures())
    write_lines("flags.json", interface.flags())
