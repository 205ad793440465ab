"""`fastfuse sweep`."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from fastfuse.cli import cluster, comparison, options
from fastfuse.cli.groups import NetworkFlags, QuantizerFlags, grouped
from fastfuse.cli.output import Output, cell
from fastfuse.cli.rules import detectors, usual_rule
from fastfuse.io.cells import is_number
from fastfuse.io.quantizers import DERIVED, model_of
from fastfuse.io.scenario import Scenario, alone, read_scenario
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.description import describe, tables_of
from fastfuse.runs.points import AXES, MODELS, Points
from fastfuse.runs.study import Outcome
from fastfuse.runs.sweeps import METHODS, plan_sweep, table_of

_LAST_NUMBER = re.compile(r"(?<=[:=])[-+.\de]+(?=(:[a-z_-]+|\+[a-z-]+)*$)")


def _axis(text: str, *names: str) -> Any:
    return Option(*names, metavar="A,B,...", help=text, rich_help_panel="Axes")


def _as_flag(value: Any) -> list[str] | None:
    return None if value is None else list(map(str, options.as_list(value)))


def _flag_models(axis: str, values: list[str] | None) -> list[Any] | None:
    """A bare number repeats the entry before it, with that for its last number."""
    words: list[str] = []
    for word in options.words(values) or []:
        repeats = is_number(word) and words and _LAST_NUMBER.search(words[-1])
        words.append(_LAST_NUMBER.sub(word, words[-1]) if repeats else word)
    return [options.flag_tables(axis, word) for word in words] or None


def _read_models(path: Path | None, table: dict[str, Any]) -> list[Path]:
    """Make the values of the fading and noise axes, which the scenario may have to complete."""
    sources: list[Path] = []
    for axis in MODELS.keys() & table:
        changes = [{axis: tables_of(axis, value)} for value in options.as_list(table[axis])]
        found = [read_scenario(path, change) if path else alone(change, {}) for change in changes]
        table[axis] = [getattr(scenario.network, axis) for scenario in found]
        sources += [source for scenario in found for source in scenario.sources]
    return sources


def _with_quantizer(scenario: Scenario, flags: QuantizerFlags, table: dict[str, Any]) -> Scenario:
    """Edges that depend on the network are left to each point."""
    swept = [axis for axis in ("bits", "power", "half_range") if axis in table]
    if flags.model == "none" and swept:
        checks.warn(f"--quantizer none is ignored, since the sweep is over {swept[0]}")
        flags = replace(flags, model=None)
        scenario = options.with_quantizer(scenario, model="none")
    keys = options.quantizer_keys(scenario, **vars(flags))
    if model_of(keys) in DERIVED:
        return replace(scenario, quantizer=None, settings=scenario.settings | {"quantizer": keys})
    # An axis sets the bits anew, so a model needs none of its own.
    any_bits = (
        1 if (flags.model or flags.low is not None) and {"bits", "power"} & {*swept} else None
    )
    return options.with_quantizer(scenario, **vars(flags) | {"bits": any_bits})


def show(output: Output, scenario: dict[str, Any], points: Points, found: list[Outcome]) -> None:
    """The table of a sweep, and its plot if that was asked for."""
    table = table_of(found, points)
    rows = table.rows
    axes = [axis for axis in (*AXES, "rule") if axis in table.columns]
    columns = {axis: cell(axis, "s" if isinstance(rows[0][axis], str) else "g") for axis in axes}
    title = f"{len(table):,} points by method {rows[0]['method']}"
    notes = comparison.vote_notes(rows, "quantizer" in scenario) + comparison.run_notes(rows)
    output.emit(title, columns | comparison.rate_columns(rows), rows, notes, scenario=scenario)
    if output.plot:
        table.plot(output.plot)


@grouped
def sweep(
    scenario_file: options.OptionalFile = None,
    *,
    samples: Annotated[list[str] | None, _axis("N.")] = None,
    sensors: Annotated[
        list[str] | None, _axis("M: the first so many, repeated if need be.")
    ] = None,
    snr_db: Annotated[list[str] | None, _axis("The mean SNR; the ratios stay.")] = None,
    signal: Annotated[list[str] | None, _axis("fixed, gaussian.")] = None,
    fading: Annotated[list[str] | None, _axis("Such as none,rayleigh, or nakagami:1,2,4.")] = None,
    noise: Annotated[list[str] | None, _axis("Such as uncertain:0.5,1,2, or estimated:20.")] = None,
    bit_error: Annotated[list[str] | None, _axis("The probability that a bit flips.")] = None,
    loss: Annotated[list[str] | None, _axis("The probability that a report is lost.")] = None,
    bits: Annotated[list[str] | None, _axis("Bits for every sensor.")] = None,
    power: Annotated[list[str] | None, _axis("Transmit power for every sensor.")] = None,
    half_range: Annotated[list[str] | None, _axis("B.")] = None,
    k: Annotated[
        list[str] | None, _axis("Votes that must arrive; in place of --rule.", "--k")
    ] = None,
    rule: Annotated[list[str] | None, _axis("Rules, or all. By default, optimal.")] = None,
    pfa: Annotated[list[str] | None, _axis("False-alarm rates.")] = None,
    follow_range: options.FollowRange = None,
    randomize: options.Randomize = None,
    assumed: options.Assumed = None,
    network: NetworkFlags,
    quantizer: QuantizerFlags,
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
    numeric = {"samples": samples, "sensors": sensors, "snr_db": snr_db, "bit_error": bit_error}
    numeric |= {"loss": loss, "bits": bits, "power": power, "half_range": half_range, "k": k}
    axes = options.given(
        **{name: options.numbers(name, values) for name, values in numeric.items()},
        signal=options.words(signal),
        fading=_flag_models("fading", fading),
        noise=_flag_models("noise", noise),
    )
    if scenario_file is None:  # there is no size but the grid's
        network = replace(network, **{k: axes[k][0] for k in ("samples", "sensors") if k in axes})
    scenario = options.network_of(scenario_file, network, assumed)
    table = options.settings(scenario, "sweep", **axes)
    for given, other in (("bits", "power"), ("power", "bits")):
        if given in axes and other not in axes:
            table.pop(other, None)
    if rule and not k:
        table.pop("k", None)
    sources = [*scenario.sources, *_read_models(scenario_file, table)]
    scenario = _with_quantizer(scenario, quantizer, table)
    detector = scenario.settings.get("detector", {}) | table
    table = scenario.settings.get("simulate", {}) | table
    table |= options.given(
        follow_range=follow_range,
        method=method,
        trials=trials,
        rtol=rtol,
        seed=seed,
        threads=threads,
    )
    method, follow = table.get("method", "auto"), table.get("follow_range", False)
    rules, criterion = detectors(
        scenario,
        rule or _as_flag("or" if "k" in table else detector.get("rule")),
        pfa or _as_flag(detector.get("pfa")),
        None,
        randomize,
        [usual_rule(scenario, bool(scenario_file))],
        weighted=method == "gaussian",
        best=False,
    )
    if criterion.thresholds is not None:
        raise InputError("a sweep needs a pfa, and the scenario has a threshold; give --pfa")
    run = cluster.LongRun(table, scheduler, checkpoint, shard, (json, out, plot), sources)
    start = scenario.network, scenario.quantizer, scenario.assumed
    points = Points(*start, recipe := scenario.settings.get("quantizer"), follow)
    if outcomes := run.run(partial(plan_sweep, points, rules, criterion, table, method)):
        show(run.output, describe(*start) | options.given(quantizer=recipe), points, outcomes)
