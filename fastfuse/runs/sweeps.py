"""`sweep`: a grid of scenarios, as one study and one tidy table."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.analysis.api import METHODS as ANALYSES
from fastfuse.io.progress import Progress
from fastfuse.io.results import Row, result_rows, write_rows
from fastfuse.model import checks
from fastfuse.model.changes import following, with_mean_snr, with_sensors
from fastfuse.model.channel import Channels
from fastfuse.model.checks import InputError
from fastfuse.model.description import describe, make_quantizer, quantizer_table
from fastfuse.model.network import Network, check_network
from fastfuse.model.performance import Request
from fastfuse.model.quantizers import MAX_BITS, AdditiveNoise, Quantizer, Reporting
from fastfuse.model.seeds import Rng
from fastfuse.runs.grid import GridJobs
from fastfuse.runs.job import METHODS as SIMULATIONS
from fastfuse.runs.job import UNWEIGHTED, AnyRule, Job, rule_name
from fastfuse.runs.study import DEFAULT_TRIALS, FilePath, Outcome, Settings, Study

AXES = ["samples", "sensors", "snr_db", "bits", "power", "half_range"]
METHODS = [*SIMULATIONS, *ANALYSES]
MAX_POINTS = 100_000


@dataclass(frozen=True, repr=False)
class Sweep:
    """A tidy table with a row for each grid point. `sweep["pd"]` is a column as an array."""

    columns: tuple[str, ...]
    _cells: tuple[tuple[Any, ...], ...]

    @property
    def rows(self) -> list[Row]:
        """A dictionary for each grid point."""
        return [dict(zip(self.columns, cells, strict=True)) for cells in self._cells]

    def __len__(self) -> int:
        return len(self._cells)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __getitem__(self, column: str) -> np.ndarray:
        index = self.columns.index(checks.choice("column", column, self.columns))
        return np.array([cells[index] for cells in self._cells])

    def __repr__(self) -> str:
        shown = [*self.columns[: self.columns.index("requested_pfa")], "pfa", "pd"]
        lines = [shown, *([row[key] for key in shown] for row in self.rows[:30])]
        text = [[f"{v:.6g}" if isinstance(v, float) else str(v) for v in line] for line in lines]
        widths = [max(map(len, column)) for column in zip(*text, strict=True)]
        table = ["  ".join(map(str.rjust, line, widths)) for line in text]
        return "\n".join([f"Sweep of {len(self):,} points", *table, *["..."] * (len(self) > 30)])

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame`."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        return pandas.DataFrame(self.rows)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write CSV or JSON, by the suffix."""
        write_rows(Path(path), self.rows, {})

    def plot(self, path: str | os.PathLike[str], x: str | None = None) -> None:
        """Draw Pd against the axis `x`, by default the longest, as PNG, SVG or PDF."""
        from fastfuse.io.plots import draw_sweep

        axes = self.columns[: self.columns.index("requested_pfa") + 1]
        lengths = {axis: np.unique(self[axis]).size for axis in axes}
        longest = max(axes, key=lambda axis: (lengths[axis] > 1, axis != "rule", lengths[axis]))
        x = (
            longest
            if x is None
            else checks.choice("axis", "requested_pfa" if x == "pfa" else x, axes)
        )
        draw_sweep(Path(path), self.rows, x, [a for a in axes if a != x and lengths[a] > 1])


def table_of(outcomes: Sequence[Outcome]) -> Sweep:
    """The table of a study."""
    rows = [row for o in outcomes for row in result_rows(o.point, o.request, o.performance)]
    return Sweep(tuple(rows[0]), tuple(tuple(row.values()) for row in rows))


def _values(name: str, given: ArrayLike) -> list[float]:
    values = checks.vector(name, given).ravel()
    checks.require(name, values, np.isfinite(values), "finite", "entry")
    # Whole numbers are ints, so that 3 and 3.0 name the same point.
    whole = [int(v) if v.is_integer() and abs(v) < 2**53 else v for v in values.tolist()]
    return list(dict.fromkeys(whole))


def _at(
    net: Network, quantizer: Quantizer, point: Row, follow_range: bool
) -> tuple[Network, Quantizer]:
    """The scenario at a grid point."""
    if "sensors" in point:
        net, quantizer = with_sensors(net, quantizer, point["sensors"])
    if "snr_db" in point:
        net = with_mean_snr(net, point["snr_db"])
    changes = {key: point[key] for key in ("bits", "half_range") if key in point}
    if "power" in point:
        power = checks.number("power", point["power"], 0, checks.MAX_SCALE)
        channels = Channels(net)
        changes["bits"] = (
            channels.capacity(np.array(power))
            if isinstance(quantizer, AdditiveNoise)
            else (channels.costs(MAX_BITS)[:, 1:] <= power).sum(axis=1)
        )
    quantizer = make_quantizer(quantizer_table(quantizer) | changes)
    resized = net.replace(samples=point.get("samples", net.samples))
    return resized, following(quantizer, net, resized.samples) if follow_range else quantizer


def plan_sweep(
    net: Network,
    rule: AnyRule | Sequence[AnyRule],
    quantizer: Quantizer,
    pfa: ArrayLike | None,
    axes: dict[str, Any],
    method: str,
    follow_range: bool,
    settings: Settings,
) -> Study:
    """A job for each point. Every job has the same seed, so none depends on the others."""
    check_network(net)
    Reporting.of(quantizer, net.sensors)
    checks.choice("method", method, METHODS)
    grid: dict[str, list[Any]] = {a: _values(a, axes[a]) for a in AXES if axes.get(a) is not None}
    if "bits" in grid and "power" in grid:
        raise InputError("give bits or power, not both: power sets each sensor's bits")
    several = isinstance(rule, Sequence | np.ndarray) and not isinstance(rule, str)
    given: Any = rule if several else [rule]
    rules = {rule_name(each): each for each in given}
    if not rules or len(rules) < len(given):
        raise InputError(f"rule must list rules with different names; got {checks.show(rule)}")
    grid["rule"] = list(rules)
    request = Request.of(pfa, None)
    if math.prod(map(len, grid.values())) * request.values.size > MAX_POINTS:
        raise InputError(f"a sweep may have at most {MAX_POINTS:,} points; split the grid")
    # Rates share a histogram, unless one of them could change another's result.
    if method not in UNWEIGHTED or settings.rtol is not None:
        grid["requested_pfa"] = _values("pfa", request.values)

    def job(point: Row) -> Job:
        asked = Request.of(point["requested_pfa"], None) if "requested_pfa" in point else request
        here, reporting = _at(net, quantizer, point, follow_range)
        return Job(here, rules[point["rule"]], reporting, asked, method, point)

    scenario = describe(net, quantizer) | {"sweep": {"follow_range": bool(follow_range)}}
    return Study("sweep", scenario, GridJobs(grid, job), settings)


def sweep(
    net: Network,
    rule: AnyRule | Sequence[AnyRule] = "optimal",
    quantizer: Quantizer = None,
    pfa: ArrayLike | None = None,
    *,
    samples: ArrayLike | None = None,
    sensors: ArrayLike | None = None,
    snr_db: ArrayLike | None = None,
    bits: ArrayLike | None = None,
    power: ArrayLike | None = None,
    half_range: ArrayLike | None = None,
    follow_range: bool = False,
    method: str = "auto",
    trials: float = DEFAULT_TRIALS,
    rng: Rng = None,
    rtol: float | None = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Any = None,
    checkpoint: FilePath | None = None,
) -> Sweep:
    """Evaluate every combination of the values given. An axis left out keeps the scenario's.

    Args:
        rule, pfa: One or several.
        samples: Values of N.
        sensors: Values of M: the network's first M sensors, repeated if it has fewer.
        snr_db: Mean SNRs. The noise stays, and the sensors' SNRs keep their ratios.
        bits: Bits for every sensor, in the model of `quantizer`, which is uniform by default.
        power: Transmit powers for every sensor, each of which gets the bits that this buys.
        half_range: Values of B.
        follow_range: Move the quantizer's range with N, as `least_samples` does.
        method: Any method of `simulate` or of `analyze`. The other arguments are theirs.

    >>> sweep(Network(1, 0.5), "linear", samples=[10, 100], method="exact")["pd"].round(3)
    array([0.388, 0.951])
    """
    axes = dict(zip(AXES, (samples, sensors, snr_db, bits, power, half_range), strict=True))
    settings = Settings(trials, rng, rtol, threads, executor, checkpoint, progress)
    return table_of(
        plan_sweep(net, rule, quantizer, pfa, axes, method, follow_range, settings).run()
    )
