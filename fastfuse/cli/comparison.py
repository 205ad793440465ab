"""The table that `simulate` and `analyze` share: each rule's result beside the paper's."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from fastfuse.analysis.gaussian import gaussian
from fastfuse.cli.output import Columns, Output, cell
from fastfuse.io.results import Row, result_rows
from fastfuse.io.scenario import Scenario
from fastfuse.model.description import describe
from fastfuse.model.performance import Performance, Request
from fastfuse.model.quantizers import UniformQuantizer
from fastfuse.model.rules import RULES

PAPER = "Paper's formula"


def headline(scenario: Scenario) -> str:
    """The scenario in a line."""
    net, quantizer = scenario.network, scenario.quantizer
    samples = f"{net.samples:,} {'complex' if net.complex_samples else 'real'} samples"
    if quantizer is None:
        return f"M = {net.sensors:,}, N = {samples}, unquantized"
    fewest, most = np.min(quantizer.bits), np.max(quantizer.bits)
    bits = f"{fewest:g}" if fewest == most else f"{fewest:g} to {most:g}"
    model = "uniform quantizer" if isinstance(quantizer, UniformQuantizer) else "additive model"
    return f"M = {net.sensors:,}, N = {samples}, {model} of {bits} bits"


def paper(scenario: Scenario, rule: str, request: Request) -> Performance | None:
    """The paper's prediction, for a rule that has one."""
    if rule not in RULES or RULES[rule].weight is None:
        return None
    return gaussian(scenario.network, rule, scenario.quantizer, request)


def rule_rows(scenario: Scenario, rule: str, request: Request, result: Performance) -> list[Row]:
    """A row for each point of `request`."""
    predicted = paper(scenario, rule, request)
    return [
        row | {"paper_pd": None if predicted is None else float(np.ravel(predicted.pd)[i])}
        for i, row in enumerate(result_rows({"rule": rule}, request, result))
    ]


def _near_one(key: str, miss_key: str) -> Callable[[Row], str]:
    return lambda row: f"1-{row[miss_key]:.2e}" if 0 < row[miss_key] < 1e-4 else f"{row[key]:#.4g}"


def rate_columns(rows: list[Row]) -> Columns:
    """The threshold and the rates, with the interval of Pd where the method gives one."""
    columns: Columns = {"threshold": cell("threshold", ".7g"), "Pfa": cell("pfa", "#.4g")}
    if rows[0]["pd_low"] is None:
        return columns | {"paper's Pd": cell("pd", "#.4g")}
    low, high = _near_one("pd_low", "pmiss_high"), _near_one("pd_high", "pmiss_low")
    interval = "95% interval" if rows[0]["trials"] else "bounds"
    return columns | {
        "true Pd": _near_one("pd", "pmiss"),
        interval: lambda r: f"{low(r)} to {high(r)}",
    }


def run_notes(rows: list[Row]) -> list[str]:
    """How to repeat a simulation."""
    if not rows[0]["trials"]:
        return []
    fewest, most = (pick(row["trials"] for row in rows) for pick in (min, max))
    trials = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return [f"{trials} trials per hypothesis; --seed {rows[0]['seed']} repeats them."]


def report(output: Output, scenario: Scenario, rows: list[Row], notes: list[str]) -> None:
    """Show the rows of all rules."""
    columns = (
        {"rule": cell("rule", "s")} | rate_columns(rows) | {"paper's Pd": cell("paper_pd", "#.4g")}
    )
    tables = describe(scenario.network, scenario.quantizer)
    output.emit(headline(scenario), columns, rows, notes + run_notes(rows), scenario=tables)


def plot(
    path: Path,
    scenario: Scenario,
    label: str,
    curves: Mapping[str, Performance],
) -> None:
    """Draw the rules' ROCs beside the paper's prediction of them."""
    from fastfuse.io.plots import draw_roc

    least = min(np.min(curve.pfa[curve.pfa > 0], initial=0.01) for curve in curves.values())
    roc = Request.of(np.geomspace(least, 0.999, 60), None)
    predicted = {rule: paper(scenario, rule, roc) for rule in curves}
    draw_roc(path, headline(scenario), {label: curves, PAPER: predicted})
