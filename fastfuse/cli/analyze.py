"""`fastfuse analyze`."""

from typing import Annotated

import numpy as np
from typer import Option

import fastfuse as ff
from fastfuse.cli import comparison, options
from fastfuse.cli.output import Output
from fastfuse.model.performance import Request
from fastfuse.model.rules import RULES


def analyze(
    scenario_file: options.File,
    rule: options.Rules = None,
    pfa: options.Pfas = None,
    threshold: options.Thresholds = None,
    method: Annotated[str | None, Option(help="exact, or gaussian: the paper's formula.")] = None,
    rtol: Annotated[float | None, Option(help="How far apart the bounds may lie.")] = None,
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
    """Compute the rules' true performance without simulating, down to any Pfa."""
    scenario = options.open_scenario(
        scenario_file, samples, snr_db, model=model, bits=bits, half_range=half_range, low=low
    )
    output = Output(json, out, plot, scenario.sources)
    run = options.settings(scenario, "analyze", method=method, rtol=rtol, threads=threads)
    exact = run.get("method") != "gaussian"
    possible = [name for name, definition in RULES.items() if exact or definition.weight]
    rules, request = options.detectors(scenario, rule, pfa, threshold, possible)

    def compute(name: str, points: Request) -> ff.Performance:
        return ff.analyze(scenario.network, name, scenario.quantizer, **points.arguments, **run)

    rows = [
        r for n in rules for r in comparison.rule_rows(scenario, n, request, compute(n, request))
    ]
    note = "These are the paper's approximations; --method exact gives the true rates."
    comparison.report(output, scenario, rows, [] if exact else [note])
    if plot:
        least = min(1e-4, *(row["pfa"] for row in rows if row["pfa"] > 0), 1)
        roc = Request.of(np.r_[np.geomspace(least, 0.1, 18), np.linspace(0.15, 0.9, 9)], None)
        curves = {name: compute(name, roc) for name in rules}
        comparison.plot(plot, scenario, "Exact" if exact else comparison.PAPER, curves)
