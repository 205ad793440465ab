"""The table that `simulate` and `analyze` share: each rule's result beside the paper's."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from fastfuse.analysis.gaussian import gaussian
from fastfuse.cli.output import Columns, Output, cell
from fastfuse.io.results import Row, performance_rows
from fastfuse.io.scenario import Scenario
from fastfuse.model.description import describe
from fastfuse.model.performance import Performance, Request
from fastfuse.model.quantizers import UniformQuantizer
from fastfuse.model.rules import RULES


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
    if RULES[rule].weight is None:
        return None
    return gaussian(scenario.network, rule, scenario.quantizer, request)


def rule_rows(scenario: Scenario, rule: str, request: Request, result: Performance) -> list[Row]:
    """Rows for the points of `request`, which `result` starts with."""
    predicted = paper(scenario, rule, request)
    return [
        {"rule": rule, "requested_pfa": float(value) if request.by_pfa else None}
        | row
        | {"paper_pd": None if predicted is None else float(np.ravel(predicted.pd)[i])}
        for i, (value, row) in enumerate(
            zip(request.values, performance_rows(result), strict=False)
        )
    ]


def _near_one(key: str, miss_key: str) -> Callable[[Row], str]:
    return lambda row: f"1-{row[miss_key]:.2e}" if 0 < row[miss_key] < 1e-4 else f"{row[key]:#.4g}"


def report(output: Output, scenario: Scenario, rows: list[Row], notes: list[str]) -> None:
    """Show the rows of all rules."""
    columns: Columns = {"rule": cell("rule", "s"), "threshold": cell("threshold", ".7g")}
    columns["Pfa"] = cell("pfa", "#.4g")
    if rows[0]["pd_low"] is not None:
        low, high = _near_one("pd_low", "pmiss_high"), _near_one("pd_high", "pmiss_low")
        interval = "95% interval" if rows[0]["trials"] else "bounds"
        columns |= {
            "true Pd": _near_one("pd", "pmiss"),
            interval: lambda r: f"{low(r)} to {high(r)}",
        }
    columns["paper's Pd"] = cell("paper_pd", "#.4g")
    tables = describe(scenario.network, scenario.quantizer)
    output.emit(headline(scenario), columns, rows, notes, scenario=tables)


def plot(
    path: Path,
    scenario: Scenario,
    roc: Request,
    label: str,
    curves: Mapping[str, Performance | None],
) -> None:
    """Draw the rules' ROCs beside the paper's prediction of them."""
    from fastfuse.io.plots import draw_roc

    predicted = {rule: paper(scenario, rule, roc) for rule in curves}
    draw_roc(path, headline(scenario), {label: curves, "Paper's formula": predicted})
