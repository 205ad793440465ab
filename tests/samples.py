"""What the samples in tests/stored/0.2.0 are of, for their tests and for `write_samples.py`."""

import dataclasses
import os
from pathlib import Path

import numpy as np

import fastfuse as ff

FOLDER = Path(__file__).parent / "stored" / "0.2.0"

# The commands of the stored runs. Each also takes network.toml and `RUN_FLAGS`.
RUNS = {
    "voting": "simulate --rule or,2-of-m --pfa 0.1,0.05 --bit-error 0.01 --loss 0.1",
    "fitted": "simulate --rule lrt --quantizer fitted --bits 2",
    "faded": "simulate --rule linear --fading rice:3+shadowing:4",
    "shared": "simulate --rule linear-equal --fading rayleigh:shared --threshold 3.5,4",
    "cfar": "simulate --rule linear-equal --noise estimated:20 --threshold 3.5,4",
    "assumed": "simulate --rule linear --bits 1 --half-range 1.2 --assumed {assumed} --randomize",
    "importance": "simulate --rule linear-equal --method importance --pfa 1e-6",
    "importance-vote": "simulate --rule majority --method importance --pfa 1e-6",
    "sweep": "sweep --k 1,2 --snr-db -3,0 --loss 0,0.1",
}
TRIALS = 10_000
RUN_FLAGS = "--seed", "7", "--trials", str(TRIALS)


def command(name):
    verb, *flags = (word.format(assumed=FOLDER / "assumed.toml") for word in RUNS[name].split())
    return verb, str(FOLDER / "network.toml"), *flags, *RUN_FLAGS


def weighted_peak(reports):
    return reports.max() + 0.25 * reports.sum()


NET = ff.Network([0.05, 0.08, 0.11, 0.07], [0.6, 0.3, 0.45, 0.2], 12)
# A steady job takes one of each of these, and a rule and a method.
NETWORKS = {
    "clean": NET,
    "flips": NET.replace(bit_error=0.02),
    "loss": NET.replace(loss=[0.1, 0, 0.2, 0.05]),
    "flips and loss": NET.replace(bit_error=[0.01, 0.02, 0, 0.03], loss=0.1),
    "gaussian": NET.replace(signal="gaussian"),
    "complex": NET.replace(samples=9, complex_samples=True),
    "alike": ff.Network(0.08, 0.3, 12, sensors=9),
}
QUANTIZERS = {
    "none": lambda net: None,
    "additive": lambda net: ff.AdditiveNoise(2, 0.6),
    "uniform": lambda net: ff.UniformQuantizer(3, 1.7),
    "fine": lambda net: ff.UniformQuantizer(10, 2.5),
    "mixed": lambda net: ff.UniformQuantizer(np.resize([2, 0, 5, 4], len(net)), 1.6, 0.1),
    "listed": lambda net: ff.ThresholdQuantizer([0.7, 1.1, 1.6], [0.5, 0.93, 1.31, 2.07]),
    "fitted": lambda net: ff.ThresholdQuantizer.fitted(net, 2),
    "hard": lambda net: ff.ThresholdQuantizer.from_pfa(net, 0.15),
}
# Rates that no number of trials meets exactly, so that rounding decides nothing.
REQUESTS = {
    "pfa": lambda net: {"pfa": 0.07},
    "roc": lambda net: {"pfa": [0.03, 0.11, 0.3]},
    "randomize": lambda net: {"pfa": 0.07, "randomize": True},
    "assumed": lambda net: {"pfa": 0.07, "assumed": net.replace(noise_var=net.noise_var * 1.1)},
    "assumed, randomize": lambda net: REQUESTS["assumed"](net) | {"randomize": True},
}


def steady_job(network, quantizer, rule, method, request):
    """`request` is a key of `REQUESTS`, or thresholds."""
    net = NETWORKS[network]
    asked = REQUESTS[request](net) if isinstance(request, str) else {"threshold": request}
    rule = weighted_peak if rule == "function" else rule
    detector = net, rule, QUANTIZERS[quantizer](net)
    return ff.simulate(*detector, trials=8192, rng=5, method=method, **asked)


def contents(thing):
    """All that is public in an object, as JSON holds it."""
    if hasattr(thing, "columns"):
        return contents(thing.rows)
    if dataclasses.is_dataclass(thing):
        names = [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
        return {"class": type(thing).__name__} | {n: contents(getattr(thing, n)) for n in names}
    if isinstance(thing, dict):
        return {key: contents(value) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [contents(item) for item in thing]
    if isinstance(thing, np.ndarray | np.generic):
        return thing.tolist()
    if hasattr(thing, "dist"):
        return contents([thing.dist.name, thing.args, thing.kwds])
    return str(thing) if isinstance(thing, os.PathLike) else thing
