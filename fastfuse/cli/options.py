"""The flags that several commands share, and how they override a scenario file."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fastfuse.cli.groups import HalfRange as HalfRange
from fastfuse.cli.groups import NetworkFlags, QuantizerFlags
from fastfuse.cli.groups import Samples as Samples
from fastfuse.cli.groups import SnrDb as SnrDb
from fastfuse.io.quantizers import DERIVED, keys_of, make_quantizer, model_of
from fastfuse.io.scenario import ARRAYS, Scenario, alone, read_scenario
from fastfuse.laws.threshold_quantizer import ThresholdQuantizer
from fastfuse.model import checks
from fastfuse.model.changes import recipe_for, with_sensors
from fastfuse.model.checks import InputError
from fastfuse.model.description import plain, quantizer_table, tables_of
from fastfuse.model.network import SIZES, check_assumed
from fastfuse.model.performance import DEFAULT_PFA
from fastfuse.model.rules import RULES
from fastfuse.model.voting import BEST_VOTE, VOTES

_OUTPUT = "Output"
RULE_NAMES = [*RULES, *VOTES, "3-of-m"]

File = Annotated[Path, Argument(metavar="SCENARIO.toml", help="The scenario file.")]
OptionalFile = Annotated[
    Path | None,
    Argument(metavar="SCENARIO.toml", help="The scenario. By default, one sensor in unit noise."),
]
Rules = Annotated[
    list[str] | None,
    Option(
        "--rule", help=f"Some of: {', '.join(RULE_NAMES)}, {BEST_VOTE}. By default, all but votes."
    ),
]
Pfas = Annotated[
    list[str] | None,
    Option("--pfa", metavar="P,...", help=f"False-alarm rates. By default, {DEFAULT_PFA}."),
]
Thresholds = Annotated[
    list[str] | None, Option("--threshold", metavar="T,...", help="In place of --pfa.")
]
Rule = Annotated[str | None, Option(help=f"One of: {', '.join(RULE_NAMES)}.")]
Pfa = Annotated[float | None, Option(help=f"The false-alarm rate. By default, {DEFAULT_PFA}.")]
Budget = Annotated[float | None, Option(help="The total transmit power. By default, 20.")]
MaxBits = Annotated[int | None, Option(help="The most whole bits for one sensor.")]
Threads = Annotated[int | None, Option(help="By default, the cores that the process was given.")]
Randomize = Annotated[
    bool | None,
    Option("--randomize/--no-randomize", help="Meet the Pfa exactly where S is discrete."),
]
Assumed = Annotated[
    Path | None, Option(metavar="SCENARIO", help="The network that the detector is designed for.")
]
FollowRange = Annotated[
    bool | None,
    Option("--follow-range/--fixed-range", help="Whether the quantizer's range moves with N."),
]
Json = Annotated[bool, Option("--json", help="Print JSON, not a table.", rich_help_panel=_OUTPUT)]
Out = Annotated[Path | None, Option(help="Write a .csv or .json file.", rich_help_panel=_OUTPUT)]
Plot = Annotated[Path | None, Option(help="Draw a .png, .svg or .pdf.", rich_help_panel=_OUTPUT)]


def given(**flags: Any) -> dict[str, Any]:
    """The flags that the user set."""
    return {name: value for name, value in flags.items() if value is not None}


def as_list(value: Any) -> list[Any]:
    """The entries of a key that may have one value or several."""
    return value if isinstance(value, list) else [value]


def words(values: list[str] | None) -> list[str] | None:
    """The entries of a flag that may be repeated, or list them with commas."""
    return [word.strip() for value in values for word in value.split(",")] if values else None


def numbers(name: str, values: list[str] | None) -> list[float] | None:
    """`words`, as numbers."""
    try:
        return [float(word) for word in words(values) or []] or None
    except ValueError:
        raise InputError(f"{name} must be numbers; got {' '.join(values or [])!r}") from None


def quantizer_keys(scenario: Scenario, **flags: Any) -> dict[str, Any]:
    """The scenario's [quantizer] table with the flags applied. Another model keeps what it can."""
    table = scenario.settings.get("quantizer") or quantizer_table(scenario.quantizer)
    flags = given(**flags | {name: numbers(name, flags.get(name)) for name in ("edges", "levels")})
    if not flags:
        return table
    model = model_of(flags, model_of(table))
    if model != "none" and "edges" in flags:
        table = {key: value for key, value in table.items() if key != "levels"}
    if model == "fitted" and isinstance(scenario.quantizer, ThresholdQuantizer):
        table = {"bits": scenario.quantizer.bits} | table
    return {key: table[key] for key in keys_of(model) if key in table} | flags | {"model": model}


def with_quantizer(scenario: Scenario, **flags: Any) -> Scenario:
    """The scenario, with the quantizer's flags applied. Edges are for the assumed network."""
    table = quantizer_keys(scenario, **flags)
    tables = {name: own for name, own in scenario.settings.items() if name != "quantizer"}
    tables |= {"quantizer": table} if model_of(table) in DERIVED else {}
    quantizer = make_quantizer(table, scenario.assumed or scenario.network)
    return replace(scenario, quantizer=quantizer, settings=tables)


def flag_tables(what: str, value: Any) -> list[dict[str, Any]]:
    """The tables of `--fading` or `--noise`, whose files are not relative to the scenario."""
    return [
        table | {k: str(Path(table[k]).absolute()) for k in ARRAYS if isinstance(table.get(k), str)}
        for table in tables_of(what, value)
    ]


def _resized(scenario: Scenario, sensors: int) -> Scenario:
    net, quantizer = with_sensors(scenario.network, scenario.quantizer, sensors)
    tables = dict(scenario.settings)
    if "quantizer" in tables:
        tables["quantizer"] = recipe_for(tables["quantizer"], net.sensors)
    names = scenario.names and [scenario.names[i % len(scenario.names)] for i in range(len(net))]
    assumed = scenario.assumed and with_sensors(scenario.assumed, None, sensors)[0]
    return Scenario(net, quantizer, tables, names, scenario.sources, assumed)


def _believing(scenario: Scenario, path: Path, rectangle: dict[str, Any] | None) -> Scenario:
    other = read_scenario(path, {}, rectangle=rectangle)
    ours, theirs = (
        plain(s.settings | {"quantizer": quantizer_keys(s), "assumed": s.assumed})
        for s in (scenario, other)
    )
    if unused := [
        f"[{name}]" for name, table in theirs.items() if table and table != ours.get(name)
    ]:
        checks.warn(f"{path}: {', '.join(unused)} is ignored, since --assumed takes only a network")
    return replace(scenario, assumed=other.network, sources=scenario.sources + other.sources)


def network_of(
    path: Path | None,
    flags: NetworkFlags,
    assumed: Path | None = None,
    rectangle: dict[str, Any] | None = None,
) -> Scenario:
    """The scenario with the network's flags applied, of which the sizes change `assumed` too.

    Edges that depend on the network are left to `with_quantizer`.
    """
    changes = given(**vars(flags))
    models: dict[str, Any]
    models = {k: flag_tables(k, changes.pop(k)) for k in ("fading", "noise") if k in changes}
    scenario = read_scenario(path, models, rectangle=rectangle) if path else alone(models, changes)
    if assumed:
        scenario = _believing(scenario, assumed, rectangle)
    if "sensors" in changes:
        scenario = _resized(scenario, changes.pop("sensors"))
    net = scenario.network.replace(**changes)
    sizes = {name: changes[name] for name in SIZES if name in changes}
    believed = scenario.assumed and check_assumed(net, scenario.assumed.replace(**sizes))
    return replace(scenario, network=net, assumed=believed)


def scenario_of(
    path: Path | None,
    network: NetworkFlags,
    quantizer: QuantizerFlags | None = None,
    assumed: Path | None = None,
    rectangle: dict[str, Any] | None = None,
) -> Scenario:
    """The scenario, with all flags applied."""
    scenario = network_of(path, network, assumed, rectangle)
    return with_quantizer(scenario, **vars(quantizer or QuantizerFlags()))


def settings(scenario: Scenario, table: str, **flags: Any) -> dict[str, Any]:
    """One of the scenario's tables, overridden by flags."""
    return scenario.settings.get(table, {}) | given(**flags)


def detector(scenario: Scenario, **flags: Any) -> dict[str, Any]:
    """The [detector] keys named by `flags`, for a command that takes one value of each."""
    table = settings(scenario, "detector", **flags)
    if "threshold" in table and "pfa" not in table and "threshold" not in flags:
        raise InputError("this command needs a pfa, and the scenario has a threshold; give --pfa")
    if "randomize" not in flags:
        for name, unused in (
            ("randomize", table.get("randomize")),
            ("[assumed]", scenario.assumed),
        ):
            if unused:
                checks.warn(f"the scenario's {name} is ignored by this command")
    chosen = {name: table[name] for name in flags if name in table}
    for name, value in chosen.items():
        if isinstance(value, list) and len(value) != 1:
            raise InputError(f"this command takes one {name}; choose from {value} with --{name}")
    return {name: v[0] if isinstance(v, list) else v for name, v in chosen.items()}
