"""The flags that several commands share, and how they override a scenario file."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fastfuse.io.scenario import Scenario, load_scenario
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.description import make_quantizer, quantizer_table
from fastfuse.model.performance import DEFAULT_PFA, Request
from fastfuse.model.rules import RULES

_SCENARIO, _OUTPUT = "Scenario", "Output"

File = Annotated[Path, Argument(metavar="SCENARIO.toml", help="The scenario file.")]
Rules = Annotated[
    list[str] | None, Option("--rule", help=f"Some of: {', '.join(RULES)}. By default, all.")
]
Pfas = Annotated[
    list[str] | None,
    Option("--pfa", metavar="P,...", help=f"False-alarm rates. By default, {DEFAULT_PFA}."),
]
Thresholds = Annotated[
    list[str] | None, Option("--threshold", metavar="T,...", help="In place of --pfa.")
]
Rule = Annotated[str | None, Option(help=f"One of: {', '.join(RULES)}.")]
Pfa = Annotated[float | None, Option(help=f"The false-alarm rate. By default, {DEFAULT_PFA}.")]
Budget = Annotated[float | None, Option(help="The total transmit power. By default, 20.")]
MaxBits = Annotated[int | None, Option(help="The most whole bits for one sensor.")]
Threads = Annotated[int | None, Option(help="By default, the cores that the process was given.")]
Samples = Annotated[
    float | None, Option(metavar="N", help="Samples in one energy.", rich_help_panel=_SCENARIO)
]
SnrDb = Annotated[float | None, Option(help="One SNR for all sensors.", rich_help_panel=_SCENARIO)]
Model = Annotated[
    str | None, Option("--quantizer", help="uniform, additive or none.", rich_help_panel=_SCENARIO)
]
Bits = Annotated[float | None, Option(help="Bits for every sensor.", rich_help_panel=_SCENARIO)]
HalfRange = Annotated[
    float | None, Option(help="B, half the quantizer's range.", rich_help_panel=_SCENARIO)
]
Low = Annotated[float | None, Option(help="Where that range starts.", rich_help_panel=_SCENARIO)]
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


def words(values: list[str] | None) -> list[str] | None:
    """The entries of a flag that may be repeated, or list them with commas."""
    return [word.strip() for value in values for word in value.split(",")] if values else None


def numbers(name: str, values: list[str] | None) -> list[float] | None:
    """`words`, as numbers."""
    try:
        return [float(word) for word in words(values) or []] or None
    except ValueError:
        raise InputError(f"{name} must be numbers; got {' '.join(values or [])!r}") from None


def with_quantizer(scenario: Scenario, **flags: Any) -> Scenario:
    """The scenario, with the quantizer's flags applied."""
    table = quantizer_table(scenario.quantizer)
    if flags.get("model") == "additive":
        table.pop("low", None)
    return replace(scenario, quantizer=make_quantizer(table | given(**flags)))


def open_scenario(
    path: Path, samples: float | None = None, snr_db: float | None = None, **quantizer: Any
) -> Scenario:
    """The scenario, with the network's and the quantizer's flags applied."""
    scenario = load_scenario(path)
    network = scenario.network.replace(**given(samples=samples, snr_db=snr_db))
    return with_quantizer(replace(scenario, network=network), **quantizer)


def settings(scenario: Scenario, table: str, **flags: Any) -> dict[str, Any]:
    """One of the scenario's tables, overridden by flags."""
    return scenario.settings.get(table, {}) | given(**flags)


def detectors(
    scenario: Scenario,
    rule: list[str] | None,
    pfa: list[str] | None,
    threshold: list[str] | None,
    default_rules: list[str],
) -> tuple[list[str], Request]:
    """The rules to compare, and the operating points to compare them at."""
    table = scenario.settings.get("detector", {})
    points = given(pfa=numbers("pfa", pfa), threshold=numbers("threshold", threshold)) or table
    request = Request.of(points.get("pfa"), points.get("threshold"))
    names = words(rule) or table.get("rule") or ["all"]
    names = names if isinstance(names, list) else [names]
    rules = default_rules if names == ["all"] else [checks.choice("rule", n, RULES) for n in names]
    rules = list(dict.fromkeys(rules))
    if not request.by_pfa and len(rules) > 1:
        raise InputError("a threshold is on the scale of one rule; name that rule with --rule")
    return rules, request


def detector(scenario: Scenario, **flags: Any) -> dict[str, Any]:
    """The [detector] keys named by `flags`, for a command that takes one value of each."""
    table = settings(scenario, "detector", **flags)
    if "threshold" in table and "pfa" not in table and "threshold" not in flags:
        raise InputError("this command needs a pfa, and the scenario has a threshold; give --pfa")
    chosen = {name: table[name] for name in flags if name in table}
    for name, value in chosen.items():
        if isinstance(value, list) and len(value) != 1:
            raise InputError(f"this command takes one {name}; choose from {value} with --{name}")
    return {name: v[0] if isinstance(v, list) else v for name, v in chosen.items()}
