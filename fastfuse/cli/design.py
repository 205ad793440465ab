"""`fastfuse design`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import fastfuse as ff
from fastfuse.cli import options, sensors
from fastfuse.cli.output import Output
from fastfuse.io.results import SUFFIXES


def design(
    scenario_file: options.File,
    budget: options.Budget = None,
    pd: Annotated[float | None, Option(help="Find the least power that reaches this.")] = None,
    pfa: options.Pfa = None,
    max_bits: options.MaxBits = None,
    threads: options.Threads = None,
    samples: options.Samples = None,
    snr_db: options.SnrDb = None,
    json: options.Json = False,
    out: Annotated[
        Path | None,
        Option(help="Write a .toml scenario, or a .csv or .json table.", rich_help_panel="Output"),
    ] = None,
    plot: options.Plot = None,
) -> None:
    """Choose bits, powers, ranges and the threshold for the best true Pd."""
    scenario = options.open_scenario(scenario_file, samples, snr_db)
    output = Output(json, out, plot, scenario.sources, [".toml", *SUFFIXES])
    table = options.settings(scenario, "design", max_bits=max_bits, threads=threads)
    if goal := options.given(budget=budget, pd=pd):
        table |= {"budget": None, "pd": None} | goal
    result = ff.design(scenario.network, **options.detector(scenario, pfa=pfa), **table)
    rates, quantizer = result.performance, result.quantizer
    notes = [
        f"Rule {result.rule} with threshold {rates.threshold:.7g}: true Pd {rates.pd:.4g} at Pfa "
        f"{rates.pfa:.4g}. Power spent: {result.power.sum():.6g}.",
        f"The rates are exact. The design is the best found; none passes Pd {result.pd_bound:.4g}.",
    ]
    try:
        sensors.report(
            output,
            scenario,
            f"Design for Pfa {result.pfa:g}",
            {"power": result.power, **vars(quantizer)},
            notes,
            rule=result.rule,
            total_power=result.power.sum(),
            pd_bound=result.pd_bound,
            performance=vars(rates),
        )
    finally:
        if out and out.suffix.lower() == ".toml":
            result.save(out, scenario.names)
