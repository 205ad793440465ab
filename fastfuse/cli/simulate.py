"""`fastfuse simulate`."""

from functools import partial
from typing import Annotated

import numpy as np
from typer import Option

import fastfuse as ff
from fastfuse.cli import cluster, comparison, options
from fastfuse.cli.groups import NetworkFlags, QuantizerFlags, grouped
from fastfuse.cli.output import Output
from fastfuse.cli.rules import detectors, usual_rules
from fastfuse.io.scenario import Scenario
from fastfuse.model.criteria import criterion_of
from fastfuse.model.voting import is_vote
from fastfuse.numerics.arrays import Floats
from fastfuse.runs.api import compare
from fastfuse.runs.study import Outcome
from fastfuse.simulation.grid import FineGrid
from fastfuse.simulation.planning import METHODS
from fastfuse.simulation.rates import roc_of


def _roc(outcome: Outcome, scenario: Scenario) -> ff.Performance:
    result, rule, randomize = (
        outcome.performance,
        outcome.point["rule"],
        outcome.criterion.randomize,
    )
    trials, seed = result.trials or 1, result.seed or 0
    if outcome.tally and isinstance(outcome.tally.grid, FineGrid):
        roc = roc_of(outcome.tally, result.method, seed)
        return criterion_of(_rates(trials), None, randomize).answer(roc)
    # Counts at thresholds, and weighted ones, hold no ROC; it takes a short run of its own.
    if result.method == "importance":
        rates = np.geomspace(min(np.min(result.pfa) or 1, 1e-3), 0.5, 12)
        count, method = 2e4, "importance"
    else:
        count, method = min(trials, 1e7), "auto"
        rates = _rates(count)
    detector = scenario.network, rule, None if is_vote(rule) else scenario.quantizer
    rates = comparison.within_reach(scenario, rule, rates)
    return ff.simulate(
        *detector, rates, count, seed, method=method, assumed=scenario.assumed, randomize=randomize
    )


def _rates(trials: float) -> Floats:
    return np.geomspace(min(100 / trials, 0.5), 0.999, 60)


def show(output: Output, scenario: Scenario, outcomes: list[Outcome]) -> None:
    """The table of a simulation, and its ROC if that was asked for."""
    rows = [
        row
        for o in outcomes
        for row in comparison.rule_rows(scenario, o.point["rule"], o.criterion, o.performance)
    ]
    comparison.report(output, scenario, rows, [])
    if output.plot:
        curves = {outcome.point["rule"]: _roc(outcome, scenario) for outcome in outcomes}
        comparison.plot(output.plot, scenario, "Simulated", curves)


@grouped
def simulate(
    scenario_file: options.OptionalFile = None,
    *,
    rule: options.Rules = None,
    pfa: options.Pfas = None,
    threshold: options.Thresholds = None,
    randomize: options.Randomize = None,
    assumed: options.Assumed = None,
    trials: cluster.Trials = None,
    rtol: cluster.Rtol = None,
    seed: cluster.Seed = None,
    method: Annotated[str | None, Option(help=f"One of: {', '.join(METHODS)}.")] = None,
    threads: options.Threads = None,
    network: NetworkFlags,
    quantizer: QuantizerFlags,
    scheduler: cluster.Scheduler = None,
    checkpoint: cluster.Checkpoint = None,
    shard: cluster.Shard = None,
    json: options.Json = False,
    out: options.Out = None,
    plot: options.Plot = None,
) -> None:
    scenario = options.scenario_of(scenario_file, network, quantizer, assumed)
    usual = usual_rules(scenario, bool(scenario_file))
    rules, criterion = detectors(scenario, rule, pfa, threshold, randomize, usual)
    table = options.settings(
        scenario, "simulate", trials=trials, rtol=rtol, seed=seed, method=method, threads=threads
    )
    run = cluster.LongRun(table, scheduler, checkpoint, shard, (json, out, plot), scenario.sources)
    jobs = scenario.network, rules, scenario.quantizer, criterion, table.get("method", "auto")
    if outcomes := run.run(partial(compare, *jobs, assumed=scenario.assumed)):
        show(run.output, scenario, outcomes)
