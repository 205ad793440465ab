"""`fastfuse allocate`."""

from typing import Annotated, Any

import numpy as np
from typer import Option

import fastfuse as ff
from fastfuse.cli import options, sensors
from fastfuse.cli.groups import NetworkFlags, grouped
from fastfuse.cli.output import Output
from fastfuse.io.progress import waiting
from fastfuse.model.performance import DEFAULT_PFA


@grouped
def allocate(
    scenario_file: options.File,
    *,
    budget: options.Budget = None,
    pfa: options.Pfa = None,
    rule: options.Rule = None,
    bits: Annotated[str | None, Option(help="continuous, the paper's, or integer.")] = None,
    max_bits: options.MaxBits = None,
    gap: Annotated[float | None, Option(help="How close to the optimum to prove β.")] = None,
    time_limit: Annotated[float | None, Option(help="Seconds for the search.")] = None,
    network: NetworkFlags,
    half_range: options.HalfRange = None,
    json: options.Json = False,
    out: options.Out = None,
    plot: options.Plot = None,
) -> None:
    scenario = options.scenario_of(scenario_file, network)
    output = Output(json, out, plot, scenario.sources)
    detector: dict[str, Any] = {"rule": "optimal", "pfa": DEFAULT_PFA}
    detector |= options.detector(scenario, rule=rule, pfa=pfa)
    flags = {"budget": budget, "bits": bits, "max_bits": max_bits, "gap": gap}
    problem = sensors.papers_range(scenario) | options.settings(
        scenario, "allocate", **flags, time_limit=time_limit, half_range=half_range
    )
    with waiting("Allocating"):
        result, true = ff.allocate(scenario.network, **detector, **problem), None
        if not result.censored.all():
            true = ff.analyze(scenario.network, quantizer=result.quantizer, **detector)
    proved = result.beta - result.beta_bound
    notes = [
        f"Status: {result.status}. Beta {result.beta:.7g}, gap {proved:.2g}, "
        f"{result.nodes:,} nodes. Power spent: {result.power.sum():.6g}.",
        f"Model Pd {result.model_pd:.4g}; "
        + (
            f"true Pd {true.pd:.4g} at Pfa {true.pfa:.4g}, really quantizing to the whole bits."
            if true
            else "no sensor has a whole bit, so a real quantizer detects nothing."
        ),
    ]
    silent = int(np.count_nonzero(result.censored)) if problem.get("bits") != "integer" else 0
    if silent:
        notes.append(
            f"The continuous model relies on {silent} of the sensors that send nothing, having "
            "under one bit. --bits integer leaves them out."
        )
    sensors.report(
        output,
        scenario,
        f"Allocation for rule {detector['rule']} at Pfa {detector['pfa']:g}",
        {"power": result.power, "bits": result.bits},
        notes,
        **detector,
        **{key: getattr(result, key) for key in ("status", "beta", "beta_bound", "nodes")},
        gap=proved,
        model_pd=result.model_pd,
        true_pd=true.pd if true else 0.0,
        true_pfa=true.pfa if true else 0.0,
        silent_sensors_in_model=silent,
    )
