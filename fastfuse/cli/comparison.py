"""The table that `simulate` and `analyze` share: each rule's result beside the paper's."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.analysis.exact import ExactRoc
from fastfuse.analysis.gaussian import gaussian
from fastfuse.cli.output import Columns, Output, cell
from fastfuse.io.results import Row
from fastfuse.io.scenario import Scenario
from fastfuse.laws.compile import compile_system
from fastfuse.laws.threshold_quantizer import ThresholdQuantizer
from fastfuse.model.criteria import Criterion, criterion_of
from fastfuse.model.description import describe, spelling_of
from fastfuse.model.network import beyond_the_paper, factors_of, noise_alone
from fastfuse.model.performance import Performance
from fastfuse.model.rules import RULES
from fastfuse.model.voting import is_vote
from fastfuse.numerics.arrays import Floats
from fastfuse.runs.rows import alike, detector_rows

PAPER = "Paper's formula"

_ARRAYS = r":(positions|source|digest)=[^:+]*|:#\w+"


def span(values: ArrayLike) -> str:
    """One number, or the least and the greatest."""
    least, most = np.min(values), np.max(values)
    return f"{least:g}" if least == most else f"{least:g} to {most:g}"


def headline(scenario: Scenario) -> str:
    """The scenario in a line."""
    net, quantizer = scenario.network, scenario.quantizer
    parts = [f"M = {net.sensors:,}"]
    parts.append(f"N = {net.samples:,} {'complex' if net.complex_samples else 'real'} samples")
    parts += ["Gaussian signal"] * (net.signal == "gaussian")
    for what, factors in (("fading", factors_of(net)), ("noise", [*filter(None, [net.noise])])):
        if factors:  # without the arrays, which have no short form
            parts.append(f"{what} {re.sub(_ARRAYS, '', spelling_of(what, factors))}")
    links = {"bit errors": net.bit_error, "loss": net.loss}
    parts += [f"{name} {span(rates)}" for name, rates in links.items() if rates.any()]
    if quantizer is None:
        return ", ".join([*parts, "unquantized"])
    model = "additive model" if quantizer.model == "additive" else f"{quantizer.model} quantizer"
    return ", ".join([*parts, f"{model} of {span(quantizer.bits)} bits"])


def paper(scenario: Scenario, rule: str, criterion: Criterion) -> Performance | None:
    """The paper's prediction, for a rule and a scenario that its model covers."""
    net, quantizer = scenario.network, scenario.quantizer
    covered = not (scenario.assumed or beyond_the_paper(net))
    if not (covered and rule in RULES and RULES[rule].weight):
        return None
    if isinstance(quantizer, ThresholdQuantizer):
        return None
    return gaussian(net, rule, quantizer, replace(criterion, randomize=False))


def rule_rows(
    scenario: Scenario, rule: str, criterion: Criterion, result: Performance
) -> list[Row]:
    """A row for each point of `criterion`."""
    predicted = result if result.method == "gaussian" else paper(scenario, rule, criterion)
    rows = detector_rows({"rule": rule}, criterion, result, scenario.network, scenario.assumed)
    return [
        row | {"paper_pd": None if predicted is None else float(np.ravel(predicted.pd)[i])}
        for i, row in enumerate(rows)
    ]


def _near_one(key: str, miss_key: str) -> Callable[[Row], str]:
    return lambda row: f"1-{row[miss_key]:.2e}" if 0 < row[miss_key] < 1e-4 else f"{row[key]:#.4g}"


def rate_columns(rows: list[Row]) -> Columns:
    """The threshold and the rates, with the interval of Pd where the method gives one."""
    columns: Columns = {"threshold": cell("threshold", ".7g")}
    extras = {"tie": "tie", "local Pfa": "local_pfa"}
    columns |= {heading: cell(key) for heading, key in extras.items() if key in rows[0]}
    columns["Pfa"] = cell("pfa", "#.4g")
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


def vote_notes(rows: list[Row], quantized: bool) -> list[str]:
    """How to read the rows of votes."""
    if "local_pfa" not in rows[0]:
        return []
    aside = " Votes do not use the quantizer." * quantized
    return [f"A sensor votes when its energy exceeds threshold times the mean noise energy.{aside}"]


def report(output: Output, scenario: Scenario, rows: list[Row], notes: list[str]) -> None:
    """Show the rows of all rules."""
    rows = alike(rows)
    columns = {"rule": cell("rule", "s")} | rate_columns(rows)
    if any(row["paper_pd"] is not None for row in rows):
        columns["paper's Pd"] = cell("paper_pd", "#.4g")
    if scenario.assumed:
        notes = ["The detector is designed for the assumed network, and judged on this.", *notes]
    notes = [*vote_notes(rows, scenario.quantizer is not None), *notes, *run_notes(rows)]
    tables = describe(scenario.network, scenario.quantizer, scenario.assumed)
    output.emit(headline(scenario), columns, rows, notes, scenario=tables)


def within_reach(scenario: Scenario, rule: str, rates: Floats) -> Floats:
    """The false-alarm rates of a ROC, kept between the floor and the ceiling of a vote's links."""
    if not is_vote(rule):
        return rates
    believed = noise_alone(scenario.assumed or scenario.network)
    floor, ceiling = ExactRoc(compile_system(believed, rule)).reach()
    margin = 1e-3 * min(floor, ceiling - floor)
    return np.unique(np.clip(rates, floor + margin, ceiling - 1e-3 * (ceiling - floor)))


def plot(
    path: Path,
    scenario: Scenario,
    label: str,
    curves: Mapping[str, Performance],
) -> None:
    """Draw the rules' ROCs beside the paper's prediction of them."""
    from fastfuse.io.plots import draw_roc

    least = min(np.min(curve.pfa[curve.pfa > 0], initial=0.01) for curve in curves.values())
    roc = criterion_of(np.geomspace(least, 0.999, 60))
    predicted = {rule: paper(scenario, rule, roc) for rule in curves}
    draw_roc(path, headline(scenario), {label: curves, PAPER: predicted})
