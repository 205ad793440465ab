"""`fastfuse simulate`."""

from functools import partial
from typing import Annotated

import numpy as np
from typer import Option

import fastfuse as ff
from fastfuse.cli import cluster, comparison, options
from fastfuse.cli.output import Output
from fastfuse.io.scenario import Scenario
from fastfuse.model.checks import Floats
from fastfuse.model.performance import Request
from fastfuse.runs.api import compare
from fastfuse.runs.job import METHODS
from fastfuse.runs.study import Outcome
from fastfuse.simulation.estimate import estimate
from fastfuse.simulation.grid import FineGrid


def _roc(outcome: Outcome, scenario: Scenario) -> ff.Performance:
    result = outcome.performance
    trials, seed = result.trials or 1, result.seed or 0
    if outcome.tally and isinstance(outcome.tally.grid, FineGrid):
        return estimate(outcome.tally, Request.of(_rates(trials), None), result.method, seed)
    # Counts at thresholds, and weighted ones, hold no ROC; it takes a short run of its own.
    detector = scenario.network, outcome.point["rule"], scenario.quantizer
    if result.method != "importance":
        return ff.simulate(*detector, _rates(min(trials, 1e7)), min(trials, 1e7), seed)
    rates = np.geomspace(min(np.min(result.pfa) or 1, 1e-3), 0.5, 12)
    return ff.simulate(*detector, rates, 2e4, seed, method="importance")


def _rates(trials: float) -> Floats:
    return np.geomspace(min(100 / trials, 0.5), 0.999, 60)


def show(output: Output, scenario: Scenario, outcomes: list[Outcome]) -> None:
    """The table of a simulation, and its ROC if that was asked for."""
    rows = [
        row
        for o in outcomes
        for row in comparison.rule_rows(scenario, o.point["rule"], o.request, o.performance)
    ]
    comparison.report(output, scenario, rows, [])
    if output.plot:
        curves = {outcome.point["rule"]: _roc(outcome, scenario) for outcome in outcomes}
        comparison.plot(output.plot, scenario, "Simulated", curves)


def simulate(
    scenario_file: options.File,
    rule: options.Rules = None,
    pfa: options.Pfas = None,
    threshold: options.Thresholds = None,
    trials: cluster.Trials = None,
    rtol: cluster.Rtol = None,
    seed: cluster.Seed = None,
    method: Annotated[str | None, Option(help=f"One of: {', '.join(METHODS)}.")] = None,
    threads: options.Threads = None,
    samples: options.Samples = None,
    snr_db: options.SnrDb = None,
    model: options.Model = None,
    bits: options.Bits = None,
    half_range: options.HalfRange = None,
    low: options.Low = None,
    scheduler: cluster.Scheduler = None,
    checkpoint: cluster.Checkpoint = None,
    shard: cluster.Shard = None,
    json: options.Json = False,
    out: options.Out = None,
    plot: options.Plot = None,
) -> None:
    """Measure the rules' true performance, beside the paper's prediction."""
    scenario = options.open_scenario(
        scenario_file, samples, snr_db, model=model, bits=bits, half_range=half_range, low=low
    )
    rules, request = options.detectors(scenario, rule, pfa, threshold, list(ff.RULES))
    table = options.settings(
        scenario, "simulate", trials=trials, rtol=rtol, seed=seed, method=method, threads=threads
    )
    run = cluster.LongRun(table, scheduler, checkpoint, shard, (json, out, plot), scenario.sources)
    detectors = scenario.network, rules, scenario.quantizer, request
    if outcomes := run.run(partial(compare, *detectors, table.get("method", "auto"))):
        show(run.output, scenario, outcomes)
