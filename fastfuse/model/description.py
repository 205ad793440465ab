"""Networks and quantizers as the plain tables that files hold."""

import inspect
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, NoReturn, get_args

import numpy as np
import tomli_w

from fastfuse.model import checks
from fastfuse.model.area import source_grid
from fastfuse.model.checks import InputError
from fastfuse.model.fading import FADINGS, Fading, Gain, RandomGain
from fastfuse.model.network import Network, factors_of
from fastfuse.model.noise import NOISES, Noise
from fastfuse.model.quantization import Quantizer
from fastfuse.model.record import Parameters
from fastfuse.model.spelling import Table, parsed, spelled

VERSION = 1  # of scenario files


def plain(value: Any) -> Any:
    """Lists for arrays, and None for the numbers that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "biuf" and np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def call_with(function: Any, name: str, arguments: dict[str, Any]) -> Any:
    """A constructor, on the keys of a table."""
    known = inspect.signature(function).parameters
    if stray := [key for key in arguments if key not in known]:
        takes = ", ".join(key for key in known if key != "net")
        raise InputError(
            f"{stray[0]} has no meaning for the {name} model; remove it. That takes: {takes}"
        )
    for key, parameter in known.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise InputError(f"the {name} model needs {key}")
    return function(**arguments)


def _scipy_fading(
    name: str, args: Any = (), kwds: Any = None, digest: str | None = None, shared: bool = False
) -> Fading:
    from scipy import stats

    try:
        family = getattr(stats, name, None)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise TypeError("scipy.stats has no such distribution")
        frozen = family(*(args if isinstance(args, list | tuple) else [args]), **(kwds or {}))
    except TypeError as error:
        raise InputError(f"the distribution {name!r} cannot be read from a file: {error}") from None
    return Fading(frozen, shared=shared)


@dataclass(frozen=True, eq=False, repr=False)
class UnknownFading(RandomGain):
    """A `Fading` that a checkpoint only names, such as a histogram. Its counts need no more."""

    table: Table
    shared: bool

    def _key(self) -> Any:
        return self.table["digest"], self.shared

    def mean(self) -> NoReturn:
        raise InputError(
            "the plot needs new trials, and the file does not hold the fading's distribution, "
            f"{self.table['name']!r}. Leave out --plot, or simulate a list of pfa in Python"
        )

    def law(self, parameter: float) -> NoReturn:
        self.mean()


_KINDS: dict[str, dict[str, Any]] = {"fading": FADINGS, "noise": NOISES}
_MAKERS = FADINGS | NOISES | {"scipy": _scipy_fading}
_ARGUMENTS = {
    what: {model: list(inspect.signature(_MAKERS[model]).parameters) for model in kinds}
    for what, kinds in _KINDS.items()
}
# The numbers that may differ by sensor, as (model, argument), by the names of their columns.
PARAMETERS = {
    f"{model}_{field.name}".replace("-", "_"): (model, field.name)
    for kinds in _KINDS.values()
    for model, kind in kinds.items()
    for field in fields(kind)
    if {int, float} & set(get_args(field.type))
}


def tables_of(what: str, given: Any) -> list[Table]:
    """A table for each factor of a "fading" or a "noise", however a file or a flag writes it."""
    return parsed(what, _ARGUMENTS[what], given)


def spelling_of(what: str, factors: Sequence[Parameters]) -> str:
    """A "fading" or a "noise" as a flag writes it."""
    return spelled(_ARGUMENTS[what], [factor_table(factor) for factor in factors])


def _make(table: Table) -> Any:
    arguments = dict(table)
    model = arguments.pop("model")
    if isinstance(arguments.get("source"), dict) and "positions" in arguments:
        arguments["source"] = source_grid(arguments["positions"], arguments["source"])
    return call_with(_MAKERS[model], model, arguments)


def make_fading(given: Any) -> list[Gain]:
    """The factors of a `fading` key."""
    return [_make(table) for table in tables_of("fading", given)]


def make_noise(given: Any) -> Noise | None:
    """The value of a `noise` key."""
    if len(tables := tables_of("noise", given)) > 1:
        raise InputError(f"noise must be of one kind; got {checks.show(given)}")
    return _make(tables[0]) if tables else None


def factor_table(value: Parameters) -> Table:
    """The table of one factor of a fading, or of a noise."""
    if isinstance(value, UnknownFading):
        return value.table
    model = next(name for name, kind in (FADINGS | NOISES).items() if kind is type(value))
    table = {"model": model, **value._given()}
    if isinstance(value, Fading):
        frozen = table.pop("distribution")
        table |= {"name": frozen.dist.name, "args": frozen.args, "kwds": frozen.kwds}
        table["digest"] = value.digest()
    return table


def make_network(settings: Table) -> Network:
    """The network of a [network] table."""
    arguments = dict(settings)
    arguments["fading"] = make_fading(settings.get("fading", []))
    arguments["noise"] = make_noise(settings.get("noise", []))
    return Network(**arguments)


def _stored_factor(table: Table) -> Any:
    if table["model"] != "scipy":
        return _make(table)
    with suppress(InputError):
        # A user's own distribution may bear the name of one of SciPy's.
        if (fading := _make(table)).digest() == table["digest"]:
            return fading
    return UnknownFading(table, table.get("shared", False))


def stored_network(settings: Table) -> Network:
    """The network of a checkpoint, with an `UnknownFading` for what cannot be made again."""
    factors = [_stored_factor(table) for table in settings.get("fading", [])]
    return make_network(settings | {"fading": []}).replace(fading=factors)


def network_table(network: Network) -> Table:
    """The inverse of `make_network`. It leaves out what is at its default."""
    table = network._given()
    if network.fading is not None:
        table["fading"] = [factor_table(factor) for factor in factors_of(network)]
    if network.noise is not None:
        table["noise"] = factor_table(network.noise)
    return table


def quantizer_table(quantizer: Quantizer) -> Table:
    """The [quantizer] table of a quantizer."""
    return {} if quantizer is None else {"model": quantizer.model, **quantizer._given()}


def describe(
    network: Network, quantizer: Quantizer, assumed: Network | None = None
) -> dict[str, Table]:
    """The tables of a scenario file that stands alone."""
    tables = {"network": network_table(network), "quantizer": quantizer_table(quantizer)}
    tables["assumed"] = {} if assumed is None else network_table(assumed)
    return {name: table for name, table in tables.items() if table}


def to_toml(tables: dict[str, dict[str, Any]]) -> str:
    """The text of a scenario file."""
    return tomli_w.dumps({"version": VERSION, **plain(tables)})
