"""`fastfuse design`."""

import math
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import fastfuse as ff
from fastfuse.cli import options, sensors
from fastfuse.cli.groups import NetworkFlags, grouped
from fastfuse.cli.output import Output, cell
from fastfuse.io.progress import announce, waiting
from fastfuse.io.results import SUFFIXES, Row
from fastfuse.io.scenario import Scenario
from fastfuse.model import checks
from fastfuse.model.checks import FastfuseWarning, InputError

_ADVICE = {
    "optimal": "",
    "time_limit": " A longer --time-limit may close the gap.",
    "memory_limit": " The search ran out of room; a wider --gap ends it sooner.",
    "precision_limit": " More time would not close the gap; --cells free may narrow it.",
    "shared_fading": " The bound is loose, since the sensors share their fading.",
}
_BY_BUDGET = {
    "budget": cell("budget", "g"),
    "power": cell("total_power"),
    "bits": cell("total_bits", "d"),
    "Pd": cell("pd"),
    "bound": lambda row: _rounded(row["budget_bound"], True),
    "paper's Pd": cell("paper_pd"),
    "status": cell("status", ""),
}


def _rounded(bound: float, upwards: bool) -> str:
    """Four digits that are still a bound."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - 3)
    return f"{(math.ceil if upwards else math.floor)(round(bound / unit, 9)) * unit:.4g}"


def _show_design(output: Output, scenario: Scenario, result: "ff.Design") -> None:
    rates, quantizer = result.performance, result.quantizer
    values: dict[str, Any] = {"power": result.power, "bits": result.bits}
    advice = _ADVICE[result.status]
    if isinstance(quantizer, ff.ThresholdQuantizer):
        values["edges"] = quantizer.edges
        advice = advice.replace("; --cells free may narrow it", "")
    else:
        values |= vars(quantizer)
    within = "this power" if result.least_power_bound else "the budget"
    notes = [
        f"Rule {result.rule} with threshold {rates.threshold:.7g}: true Pd {rates.pd:.4g} at Pfa "
        f"{rates.pfa:.4g}. Power spent: {result.power.sum():.6g}.",
        f"Proved: no design passes Pd {_rounded(result.budget_bound, True)} within {within}, or "
        f"{_rounded(result.pd_bound, True)} with any power.",
        f"Status: {result.status}.{advice}",
    ]
    if result.least_power_bound:
        least = _rounded(result.least_power_bound, False)
        notes.insert(2, f"Proved: no design reaches the Pd asked for with a power under {least}.")
    proved = ["pd_bound", "budget_bound", "least_power_bound", "status"]
    sensors.report(
        output,
        scenario,
        f"Design for Pfa {result.pfa:g}",
        values,
        notes,
        rule=result.rule,
        total_power=result.power.sum(),
        **{key: getattr(result, key) for key in proved},
        performance=vars(rates),
    )


def _papers_pd(scenario: Scenario, budget: float, pfa: float) -> float | None:
    """The true Pd that `fastfuse allocate` shows, or None where its range does not suit."""
    half_range = sensors.papers_range(scenario)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FastfuseWarning)  # they are not about the design
        try:
            found = ff.allocate(scenario.network, budget, pfa, **half_range, time_limit=3)
        except InputError:
            return None
        if found.censored.all():
            return 0.0
        return float(ff.analyze(scenario.network, "optimal", found.quantizer, pfa).pd)


def _row(scenario: Scenario, budget: float, result: "ff.Design") -> Row:
    return {
        "budget": budget,
        "total_power": float(result.power.sum()),
        "total_bits": int(result.bits.sum()),
        "pfa": result.performance.pfa,
        "pd": result.performance.pd,
        **{key: getattr(result, key) for key in ("budget_bound", "pd_bound", "status")},
        "paper_pd": _papers_pd(scenario, budget, result.pfa),
    }


def _compare(output: Output, scenario: Scenario, budgets: list[float], **table: Any) -> None:
    """A row for each budget."""
    if table.get("pd") is not None:
        raise InputError("pd takes one budget, as a cap on the power; got several")
    if output.out and output.out.suffix.lower() == ".toml":
        raise InputError("a .toml file holds one design; give one budget, or write .csv or .json")
    if not budgets:
        raise InputError("budget must have at least one entry")
    rows = {}
    with waiting("Designing"):
        # The least first, so that one that buys nothing is refused at once.
        for done, budget in enumerate(distinct := sorted(set(budgets))):
            announce(done, len(distinct))
            result = ff.design(scenario.network, budget, **table)
            rows[budget] = _row(scenario, budget, result)
    title = f"Designs for Pfa {result.pfa:g}"
    notes = [
        "No design within a budget passes its bound, and none at all passes Pd "
        f"{_rounded(result.pd_bound, True)}.",
        "The paper's Pd is the true one of its allocation, rounded down to whole bits.",
    ]
    listed = [rows[budget] for budget in budgets]
    output.emit(title, _BY_BUDGET, listed, notes, rule=result.rule, requested_pfa=result.pfa)
    if output.plot:
        from fastfuse.io.power_plot import draw_power

        draw_power(output.plot, title, listed)


@grouped
def design(
    scenario_file: options.File,
    *,
    budget: Annotated[
        str | None,
        Option(metavar="P,...", help="The total transmit power, or several. By default, 20."),
    ] = None,
    pd: Annotated[float | None, Option(help="Find the least power that reaches this.")] = None,
    pfa: options.Pfa = None,
    max_bits: options.MaxBits = None,
    cells: Annotated[str | None, Option(help="uniform, or free for any edges.")] = None,
    gap: Annotated[float | None, Option(help="How close to the best Pd to prove it.")] = None,
    time_limit: Annotated[float | None, Option(help="Seconds for closing the gap.")] = None,
    threads: options.Threads = None,
    network: NetworkFlags,
    json: options.Json = False,
    out: Annotated[
        Path | None,
        Option(help="Write a .toml scenario, or a .csv or .json table.", rich_help_panel="Output"),
    ] = None,
    plot: options.Plot = None,
) -> None:
    scenario = options.scenario_of(scenario_file, network)
    output = Output(json, out, plot, scenario.sources, [".toml", *SUFFIXES])
    flags = {"max_bits": max_bits, "cells": cells, "gap": gap, "time_limit": time_limit}
    table = options.settings(scenario, "design", **flags, threads=threads)
    table |= options.detector(scenario, pfa=pfa)
    budgets = options.numbers("budget", None if budget is None else [budget])
    if goal := options.given(budget=budgets, pd=pd):
        table |= {"budget": None, "pd": None} | goal
    if isinstance(listed := table.pop("budget", None), list):
        if len(listed) != 1:
            budgets = [checks.number("budget", each, 0, math.inf) for each in listed]
            _compare(output, scenario, budgets, **table)
            return
        (listed,) = listed
    with waiting("Designing"):
        result = ff.design(scenario.network, listed, **table)
    try:
        _show_design(output, scenario, result)
    finally:
        if out and out.suffix.lower() == ".toml":
            result.save(out, scenario.names)
