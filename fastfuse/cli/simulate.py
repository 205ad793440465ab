"""`fastfuse simulate`."""

import sys
from typing import Annotated

import numpy as np
from typer import Option

import fastfuse as ff
from fastfuse.cli import comparison, options
from fastfuse.cli.output import Output
from fastfuse.model import checks
from fastfuse.model.performance import Request
from fastfuse.model.seeds import seed_of
from fastfuse.simulation.api import MAX_TRIALS, METHODS


def simulate(
    scenario_file: options.File,
    rule: options.Rules = None,
    pfa: options.Pfas = None,
    threshold: options.Thresholds = None,
    trials: Annotated[float | None, Option(help="Per hypothesis. By default, 1e6.")] = None,
    seed: Annotated[int | None, Option(help="Repeats a run. By default, a fresh one.")] = None,
    method: Annotated[str | None, Option(help=f"One of: {', '.join(METHODS)}.")] = None,
    threads: options.Threads = None,
    samples: options.Samples = None,
    snr_db: options.SnrDb = None,
    model: options.Model = None,
    bits: options.Bits = None,
    half_range: options.HalfRange = None,
    low: options.Low = None,
    json: options.Json = False,
    out: options.Out = None,
    plot: options.Plot = None,
) -> None:
    """Measure the rules' true performance, beside the paper's prediction."""
    scenario = options.open_scenario(
        scenario_file, samples, snr_db, model=model, bits=bits, half_range=half_range, low=low
    )
    output = Output(json, out, plot, scenario.sources)
    rules, request = options.detectors(scenario, rule, pfa, threshold, list(ff.RULES))
    run = options.settings(
        scenario, "simulate", trials=trials, seed=seed, method=method, threads=threads
    )
    run["trials"] = checks.whole("trials", run.get("trials", 1e6), 1, MAX_TRIALS)
    run["rng"] = seed_of(run.pop("seed", None))

    def measure(name: str, points: Request) -> ff.Performance:
        net, quantizer, bar = scenario.network, scenario.quantizer, sys.stderr.isatty()
        return ff.simulate(net, name, quantizer, progress=bar, **points.arguments, **run)

    roc = Request.of(np.geomspace(min(100 / run["trials"], 0.5), 0.999, 60), None)
    # A Pfa and the ROC come from one histogram; a threshold needs one of its own.
    together = plot and request.by_pfa
    points = Request.of(np.r_[request.values, roc.values], None) if together else request
    results = {name: measure(name, points) for name in rules}
    rows = [r for n in rules for r in comparison.rule_rows(scenario, n, request, results[n])]
    note = f"{run['trials']:,} trials per hypothesis; --seed {run['rng']} repeats them."
    comparison.report(output, scenario, rows, [note])
    if plot:
        curves = results if together else {name: measure(name, roc) for name in rules}
        comparison.plot(plot, scenario, roc, "Simulated", curves)
