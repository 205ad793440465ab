"""The flags that describe a network and a quantizer, which a command takes a group at a time."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Annotated, Any

from typer import Option

from fastfuse.io.quantizers import QUANTIZER_MODELS
from fastfuse.model.fading import FADINGS
from fastfuse.model.network import SIGNALS


def _network(text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel="Network")


def _quantizer(text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel="Quantizer")


Samples = Annotated[float | None, _network("Samples in one energy.", metavar="N")]
SnrDb = Annotated[float | None, _network("One SNR for all sensors.")]
Bits = Annotated[float | None, _quantizer("Bits for every sensor.")]
HalfRange = Annotated[float | None, _quantizer("B, half the quantizer's range.")]
Low = Annotated[float | None, _quantizer("Where that range starts.")]


@dataclass(frozen=True)
class NetworkFlags:
    """Changes to a scenario's [network]."""

    sensors: Annotated[
        float | None, _network("The first so many, repeated if need be.", metavar="M")
    ] = None
    samples: Samples = None
    complex_samples: Annotated[bool | None, _network("The samples.", "--complex/--real")] = None
    snr_db: SnrDb = None
    noise_var: Annotated[float | None, _network("One noise power for all sensors.")] = None
    signal: Annotated[str | None, _network(f"{' or '.join(SIGNALS)}.")] = None
    fading: Annotated[
        list[str] | None,
        _network(
            f"Such as rayleigh, or rice:3+shadowing:6:shared. Of: {', '.join(FADINGS)}, none.",
            metavar="MODEL:...",
        ),
    ] = None
    noise: Annotated[
        str | None,
        _network(
            "uncertain:DB, uncertain:DB:worst-case, estimated:SAMPLES or none.", metavar="MODEL:..."
        ),
    ] = None
    bit_error: Annotated[float | None, _network("The probability that a bit flips.")] = None
    loss: Annotated[float | None, _network("The probability that a report is lost.")] = None


@dataclass(frozen=True)
class QuantizerFlags:
    """Changes to a scenario's [quantizer]."""

    model: Annotated[
        str | None, _quantizer(f"One of: {', '.join(QUANTIZER_MODELS)}.", "--quantizer")
    ] = None
    bits: Bits = None
    half_range: HalfRange = None
    low: Low = None
    edges: Annotated[list[str] | None, _quantizer("Rising energies.", metavar="T,...")] = None
    levels: Annotated[list[str] | None, _quantizer("Each code's report.", metavar="R,...")] = None
    local_pfa: Annotated[float | None, _quantizer("Hard decisions, at this rate.")] = None


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each field of an argument that is a group.

    Its own arguments hide the fields of the same names, which it then gets as None.
    """
    own = inspect.signature(command).parameters
    flags: list[inspect.Parameter] = []
    groups: dict[str, list[str]] = {}
    for name, argument in own.items():
        if is_dataclass(argument.annotation):
            members = [field for field in fields(argument.annotation) if field.name not in own]
            groups[name] = [field.name for field in members]
            flags += [
                argument.replace(name=f.name, default=None, annotation=f.type) for f in members
            ]
        else:
            flags.append(argument)

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, members in groups.items():
            values[name] = own[name].annotation(**{key: values.pop(key) for key in members})
        command(**values)

    flags = [flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags]
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    vars(run)["__signature__"] = inspect.Signature(flags)
    return run
