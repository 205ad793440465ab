"""`fastfuse sweep`."""

from functools import partial
from typing import Annotated, Any

from typer import Option

from fastfuse.cli import cluster, comparison, options
from fastfuse.cli.output import Output, cell
from fastfuse.model.checks import InputError
from fastfuse.model.description import describe
from fastfuse.model.rules import RULES
from fastfuse.runs.study import Outcome
from fastfuse.runs.sweeps import AXES, METHODS, plan_sweep, table_of


def _axis(text: str) -> Any:
    return Option(metavar="A,B,...", help=text, rich_help_panel="Axes")


def _as_flag(value: Any) -> list[str] | None:
    return None if value is None else list(map(str, value if isinstance(value, list) else [value]))


def show(output: Output, scenario: dict[str, Any], outcomes: list[Outcome]) -> None:
    """The table of a sweep, and its plot if that was asked for."""
    table = table_of(outcomes)
    rows = table.rows
    columns = {axis: cell(axis, "g") for axis in AXES if axis in table.columns}
    columns |= {"rule": cell("rule", "s")} | comparison.rate_columns(rows)
    title = f"{len(table):,} points by method {rows[0]['method']}"
    output.emit(title, columns, rows, comparison.run_notes(rows), scenario=scenario)
    if output.plot:
        table.plot(output.plot)


def sweep(
    scenario_file: options.File,
    samples: Annotated[list[str] | None, _axis("N.")] = None,
    sensors: Annotated[
        list[str] | None, _axis("M: the first so many, repeated if need be.")
    ] = None,
    snr_db: Annotated[list[str] | None, _axis("The mean SNR; the ratios stay.")] = None,
    bits: Annotated[list[str] | None, _axis("Bits for every sensor.")] = None,
    power: Annotated[list[str] | None, _axis("Transmit power for every sensor.")] = None,
    half_range: Annotated[list[str] | None, _axis("B.")] = None,
    rule: Annotated[list[str] | None, _axis("Rules, or all. By default, optimal.")] = None,
    pfa: Annotated[list[str] | None, _axis("False-alarm rates.")] = None,
    follow_range: options.FollowRange = None,
    model: options.Model = None,
    method: Annotated[str | None, Option(help=f"One of: {', '.join(METHODS)}.")] = None,
    trials: cluster.Trials = None,
    rtol: cluster.Rtol = None,
    seed: cluster.Seed = None,
    threads: options.Threads = None,
    scheduler: cluster.Scheduler = None,
    checkpoint: cluster.Checkpoint = None,
    shard: cluster.Shard = None,
    json: options.Json = False,
    out: options.Out = None,
    plot: options.Plot = None,
) -> None:
    """Evaluate every combination of the values given."""
    flags = dict(zip(AXES, (samples, sensors, snr_db, bits, power, half_range), strict=True))
    axes = options.given(**{name: options.numbers(name, values) for name, values in flags.items()})
    scenario = options.open_scenario(scenario_file)
    table = options.settings(scenario, "sweep", **axes)
    for given, other in (("bits", "power"), ("power", "bits")):
        if given in axes and other not in axes:
            table.pop(other, None)
    # An axis sets the bits anew, so a model needs none of its own.
    any_bits = 1 if model and {"bits", "power"} & set(table) else None
    scenario = options.with_quantizer(scenario, model=model, bits=any_bits)
    detector = scenario.settings.get("detector", {}) | table
    rules, request = options.detectors(
        scenario,
        rule or _as_flag(detector.get("rule", "optimal")),
        pfa or _as_flag(detector.get("pfa")),
        None,
        list(RULES),
    )
    if not request.by_pfa:
        raise InputError("a sweep needs a pfa, and the scenario has a threshold; give --pfa")
    table = scenario.settings.get("simulate", {}) | table
    table |= options.given(
        follow_range=follow_range,
        method=method,
        trials=trials,
        rtol=rtol,
        seed=seed,
        threads=threads,
    )
    run = cluster.LongRun(table, scheduler, checkpoint, shard, (json, out, plot), scenario.sources)
    method, follow = table.get("method", "auto"), table.get("follow_range", False)
    if method == "gaussian" and len(rules) == len(RULES):
        rules = [name for name in rules if RULES[name].weight]
    detectors = scenario.network, rules, scenario.quantizer, request.values
    if outcomes := run.run(partial(plan_sweep, *detectors, table, method, follow)):
        show(run.output, describe(scenario.network, scenario.quantizer), outcomes)
