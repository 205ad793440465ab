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
    method: Annotated[str | None, Option(help="gaussian: the paper's formula.")] = None,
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
    """Compute the rules' performance without simulating."""
    scenario = options.open_scenario(
        scenario_file, samples, snr_db, model=model, bits=bits, half_range=half_range, low=low
    )
    output = Output(json, out, plot, scenario.sources)
    run = {"method": "gaussian"} | options.settings(scenario, "analyze", method=method)
    possible = [name for name, definition in RULES.items() if definition.weight]
    rules, request = options.detectors(scenario, rule, pfa, threshold, possible)

    def compute(name: str, points: Request) -> ff.Performance:
        return ff.analyze(scenario.network, name, scenario.quantizer, **points.arguments, **run)

    rows = [
        r for n in rules for r in comparison.rule_rows(scenario, n, request, compute(n, request))
    ]
    note = "These are the paper's approximations; `fastfuse simulate` gives the true rates."
    comparison.report(output, scenario, rows, [note])
    if plot:
        from fastfuse.cli.plots import draw_roc

        roc = Request.of(np.geomspace(1e-4, 0.999, 60), None)
        families = {"Paper's formula": {name: compute(name, roc) for name in rules}}
        draw_roc(plot, comparison.headline(scenario), families)
