"""`fastfuse coverage`."""

import sys
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from typer import Option

import fastfuse as ff
from fastfuse.cli import comparison, options
from fastfuse.cli.groups import NetworkFlags, QuantizerFlags, grouped
from fastfuse.cli.output import Output, cell
from fastfuse.cli.rules import rules_named, usual_rule
from fastfuse.io.scenario import Scenario
from fastfuse.model import area, checks
from fastfuse.model.checks import InputError
from fastfuse.model.description import describe
from fastfuse.model.fading import MAX_ROWS
from fastfuse.model.network import factors_of

_LISTED = 30  # points; of more, the table has the worst and the best
_LEVELS = 0.5, 0.9, 0.99


def _map(text: str, name: str, metavar: str | None = None) -> Any:
    return Option(name, help=text, metavar=metavar, rich_help_panel="Map")


def _ends(name: str, text: str | None) -> list[float] | None:
    return options.numbers(name, None if text is None else [text.replace(":", ",")])


def _mapped(scenario: Scenario, rectangle: dict[str, Any]) -> tuple[Scenario, str]:
    """The source moves over the rectangle, and the detector stays that of the scenario."""
    net, factors = scenario.network, list(factors_of(scenario.network))
    for index, factor in enumerate(factors):
        if isinstance(factor, ff.PathLoss):
            factors[index] = factor._replaced(source=area.source_grid(factor.positions, rectangle))
            moved = net.replace(fading=factors)
            assumed = scenario.assumed or (None if moved == net else net)
            exponent, reference = (
                comparison.span(values) for values in (factor.exponent, factor.reference)
            )
            note = f"Path-loss exponent {exponent}; the SNR holds at distance {reference}."
            return replace(scenario, network=moved, assumed=assumed), note
    if rectangle:
        checks.warn(f"{next(iter(rectangle))} is ignored, since the scenario has no path loss")
    return scenario, "The points are the rows of the ensemble."


@grouped
def coverage(
    scenario_file: options.File,
    *,
    rule: options.Rule = None,
    pfa: options.Pfa = None,
    randomize: options.Randomize = None,
    assumed: options.Assumed = None,
    threads: options.Threads = None,
    x: Annotated[str | None, _map("By default, around the sensors.", "--x", "LOW:HIGH")] = None,
    y: Annotated[str | None, _map("Likewise.", "--y", "LOW:HIGH")] = None,
    z: Annotated[float | None, _map("The source's height. By default, 0.", "--z")] = None,
    points: Annotated[
        int | None,
        _map(
            f"Along the longer side: {area.DEFAULT_POINTS} by default, and {MAX_ROWS:,} in all.",
            "--points",
        ),
    ] = None,
    network: NetworkFlags,
    quantizer: QuantizerFlags,
    json: options.Json = False,
    out: options.Out = None,
    plot: options.Plot = None,
) -> None:
    flags = options.given(x=_ends("x", x), y=_ends("y", y), z=z, points=points)
    scenario = options.scenario_of(scenario_file, network, quantizer, assumed, flags)
    output = Output(json, out, plot, scenario.sources)
    detector = options.detector(scenario, rule=rule, pfa=pfa, randomize=randomize)
    rectangle = options.settings(scenario, "coverage", **flags, threads=threads)
    threads = rectangle.pop("threads", None)
    (name,) = rules_named(
        scenario, [detector.pop("rule", usual_rule(scenario))], detector.get("pfa")
    )
    if scenario.network.snr is None:
        raise InputError("a map needs the SNR at the reference distance; give --snr-db")
    mapped, note = _mapped(scenario, rectangle)
    table = ff.coverage(
        mapped.network,
        name,
        scenario.quantizer,
        assumed=mapped.assumed,
        threads=threads,
        progress=sys.stderr.isatty(),
        **detector,
    )
    rows, pd = table.rows, table["pd"]
    columns = {axis: cell(axis, "g") for axis in table.columns[: table.columns.index("rule")]}
    shares = ", ".join(f"{level} at {np.mean(pd >= level):.1%}" for level in _LEVELS)
    notes = [f"Mean Pd {pd.mean():.4g} over {pd.size:,} points; it reaches {shares}.", note]
    if pd.size > _LISTED:
        notes.append("These are the worst, the median and the best point; --out writes them all.")
    ranked = np.argsort(pd)[[0, pd.size // 2, -1]] if pd.size > _LISTED else range(pd.size)
    output.emit(
        f"{comparison.headline(scenario)}, rule {name}",
        columns | comparison.rate_columns(rows),
        rows,
        notes,
        shown=[rows[index] for index in ranked],
        scenario=describe(scenario.network, scenario.quantizer, scenario.assumed),
    )
    if plot:
        table.plot(plot)
