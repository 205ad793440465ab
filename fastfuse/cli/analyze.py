"""`fastfuse analyze`."""

from typing import Annotated

import numpy as np
from typer import Option

import fastfuse as ff
from fastfuse.cli import comparison, options
from fastfuse.cli.groups import NetworkFlags, QuantizerFlags, grouped
from fastfuse.cli.output import Output
from fastfuse.cli.rules import detectors, usual_rules
from fastfuse.io.progress import waiting
from fastfuse.model.criteria import Criterion, criterion_of
from fastfuse.model.voting import leaves_quantizer


@grouped
def analyze(
    scenario_file: options.OptionalFile = None,
    *,
    rule: options.Rules = None,
    pfa: options.Pfas = None,
    threshold: options.Thresholds = None,
    randomize: options.Randomize = None,
    assumed: options.Assumed = None,
    method: Annotated[str | None, Option(help="exact, or gaussian: the paper's formula.")] = None,
    rtol: Annotated[float | None, Option(help="How far apart the bounds may lie.")] = None,
    threads: options.Threads = None,
    network: NetworkFlags,
    quantizer: QuantizerFlags,
    json: options.Json = False,
    out: options.Out = None,
    plot: options.Plot = None,
) -> None:
    scenario = options.scenario_of(scenario_file, network, quantizer, assumed)
    output = Output(json, out, plot, scenario.sources)
    run = options.settings(scenario, "analyze", method=method, rtol=rtol, threads=threads)
    exact = run.get("method") != "gaussian"
    usual = usual_rules(scenario, bool(scenario_file))
    rules, criterion = detectors(
        scenario, rule, pfa, threshold, randomize, usual, weighted=not exact
    )

    def compute(name: str, points: Criterion) -> ff.Performance:
        own = None if leaves_quantizer(name, rules) else scenario.quantizer
        asked = options.given(**points.arguments, randomize=criterion.randomize, **run)
        with waiting(f"Rule {name}"):
            return ff.analyze(scenario.network, name, own, assumed=scenario.assumed, **asked)

    rows = [
        r
        for n in rules
        for r in comparison.rule_rows(scenario, n, criterion, compute(n, criterion))
    ]
    note = "These are the paper's approximations; --method exact gives the true rates."
    comparison.report(output, scenario, rows, [] if exact else [note])
    if plot:
        least = min(1e-4, *(row["pfa"] for row in rows if row["pfa"] > 0), 1)
        rates = np.r_[np.geomspace(least, 0.1, 18), np.linspace(0.15, 0.9, 9)]
        curves = {
            name: compute(name, criterion_of(comparison.within_reach(scenario, name, rates)))
            for name in rules
        }
        comparison.plot(plot, scenario, "Exact" if exact else comparison.PAPER, curves)
