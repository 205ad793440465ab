"""`sweep`: a grid of scenarios, as one study and one tidy table."""

import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.analysis.api import METHODS as ANALYSES
from fastfuse.analysis.vote import Vote
from fastfuse.io.progress import Progress
from fastfuse.io.results import Row, result_rows
from fastfuse.io.table import Table
from fastfuse.laws.compile import AnyRule, rule_name
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.criteria import Criterion, criterion_of
from fastfuse.model.description import PARAMETERS, describe, tables_of
from fastfuse.model.fading import Gain
from fastfuse.model.network import Network, check_assumed
from fastfuse.model.noise import Noise
from fastfuse.model.quantization import Quantizer, Reporting
from fastfuse.model.seeds import Rng
from fastfuse.model.voting import is_vote, leaves_quantizer
from fastfuse.runs.digests import digests_of
from fastfuse.runs.grid import GridJobs
from fastfuse.runs.job import Job
from fastfuse.runs.points import AXES, MAX_POINTS, MODELS, Points, numbers_of
from fastfuse.runs.rows import alike, detector_rows
from fastfuse.runs.study import DEFAULT_TRIALS, FilePath, Outcome, Settings, Study
from fastfuse.simulation.planning import METHODS as SIMULATIONS
from fastfuse.simulation.planning import UNWEIGHTED

METHODS = [*SIMULATIONS, *ANALYSES]


@dataclass(frozen=True, repr=False)
class Sweep(Table):
    """A tidy table with a row for each grid point. `sweep["pd"]` is a column as an array."""

    def _axes(self) -> list[str]:
        """The columns that tell the points apart, less those that repeat another."""
        axes = self.columns[: self.columns.index("requested_pfa")]
        repeats = {"rule"} if "k" in axes else set()
        repeats |= {before for before, axis in itertools.pairwise(axes) if axis in PARAMETERS}
        return [axis for axis in axes if axis not in repeats]

    def _printed(self) -> tuple[str, Sequence[str]]:
        rates = [key for key in ("tie", "local_pfa", "pfa", "pd") if key in self.columns]
        return f"Sweep of {len(self):,} points", [*self._axes(), *rates]

    def plot(self, path: str | os.PathLike[str], x: str | None = None) -> None:
        """Draw Pd against the axis `x`, by default the longest, as PNG, SVG or PDF."""
        from fastfuse.io.plots import draw_sweep

        axes = [*self._axes(), "requested_pfa"]
        lengths = {axis: np.unique(self[axis]).size for axis in axes}
        numeric = {axis: self[axis].dtype.kind != "U" for axis in axes}
        longest = max(axes, key=lambda axis: (lengths[axis] > 1, numeric[axis], lengths[axis]))
        x = (
            longest
            if x is None
            else checks.choice("axis", "requested_pfa" if x == "pfa" else x, axes)
        )
        draw_sweep(Path(path), self.rows, x, [a for a in axes if a != x and lengths[a] > 1])


def _parameter(axis: str, words: list[str]) -> dict[str, Row]:
    """Where the models of an axis differ in one number alone, that as a column, for each word."""
    models = {word: tables_of(axis, word) for word in words}
    for column, (model, key) in PARAMETERS.items():
        rests, values = [], []
        for tables in models.values():
            rests.append([t | {key: None} if t["model"] == model else t for t in tables])
            values.append([t.get(key) for t in tables if t["model"] == model])
        single = all(len(own) == 1 and isinstance(own[0], float) for own in values)
        if single and len(words) > 1 and all(rest == rests[0] for rest in rests):
            return {word: {column: own[0]} for word, own in zip(words, values, strict=True)}
    return {}


def table_of(outcomes: Sequence[Outcome], points: Points) -> Sweep:
    """The table of a study."""
    parameters = {
        axis: _parameter(axis, list(dict.fromkeys(o.point[axis] for o in outcomes)))
        for axis in MODELS
        if axis in outcomes[0].point
    }
    rows: list[Row] = []
    for outcome in outcomes:
        point: Row = {}
        for axis, value in outcome.point.items():
            point |= {axis: value} | parameters.get(axis, {}).get(value, {})
        found = point, outcome.criterion, outcome.performance
        if is_vote(point["rule"]):  # whose local Pfa no fading changes
            networks = points.networks({k: v for k, v in point.items() if k != "fading"})
            rows += detector_rows(*found, *networks)
        else:
            rows += result_rows(*found)
    rows = alike(rows)
    return Sweep(tuple(rows[0]), tuple(tuple(row.values()) for row in rows))


def _rules(rule: AnyRule | Sequence[AnyRule], voting: bool) -> dict[str, AnyRule]:
    several = isinstance(rule, Sequence | np.ndarray) and not isinstance(rule, str)
    given: Any = rule if several else [rule]
    checks.check_size("rule", (len(given),), MAX_POINTS)
    rules = {rule_name(each): each for each in given}
    if not rules or len(rules) < len(given):
        raise InputError(f"rule must list rules with different names; got {checks.show(rule)}")
    if voting and (len(rules) > 1 or not (is_vote(given[0]) or given[0] == "optimal")):
        raise InputError(
            f"k makes the rule a vote, so leave rule out; got {checks.show(rule)}. To compare "
            "votes with other rules, list them all as rules"
        )
    return rules


def plan_sweep(
    points: Points,
    rule: AnyRule | Sequence[AnyRule],
    criterion: Criterion,
    axes: dict[str, Any],
    method: str,
    settings: Settings,
) -> Study:
    """A job for each point. Every job has the same seed, so none depends on the others."""
    check_assumed(points.net, points.assumed)
    Reporting.of(points.quantizer, points.net.sensors)
    checks.choice("method", method, METHODS)
    grid = {axis: points.values(axis, axes[axis]) for axis in AXES if axes.get(axis) is not None}
    if "bits" in grid and "power" in grid:
        raise InputError("give bits or power, not both: power sets each sensor's bits")
    rules = _rules(rule, "k" in grid)
    grid["rule"] = list(rules)
    if math.prod(map(len, grid.values())) * criterion.values.size > MAX_POINTS:
        raise InputError(f"a sweep may have at most {MAX_POINTS:,} points; split the grid")
    # Rates share a histogram, unless one of them could change another's result.
    if method not in UNWEIGHTED or settings.rtol is not None:
        grid["requested_pfa"] = numbers_of("pfa", criterion.values)

    def job(point: Row) -> Job:
        asked, own = criterion, Vote(point["k"]) if "k" in point else rules[point["rule"]]
        point["rule"] = rule_name(own)
        if "requested_pfa" in point:
            asked = criterion_of(point["requested_pfa"], None, criterion.randomize)
        net, assumed = points.networks(point)
        aside = "k" not in point and leaves_quantizer(own, rules.values())
        quantizer = None if aside else points.quantizer_at(point, assumed or net)
        return Job(net, own, quantizer, asked, method, point, assumed)

    scenario = describe(points.net, points.quantizer, points.assumed)
    scenario |= {"quantizer": points.recipe} if points.recipe else {}
    scenario["sweep"] = {"follow_range": bool(points.follow_range)}
    if settings.checkpoint is not None:
        scenario |= digests_of([points.net, points.assumed], rules.values(), points.swept)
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
    signal: str | Sequence[str] | None = None,
    fading: Gain | Sequence[Gain | tuple[Gain, ...] | None] | None = None,
    noise: Noise | Sequence[Noise | None] | None = None,
    bit_error: ArrayLike | None = None,
    loss: ArrayLike | None = None,
    k: ArrayLike | None = None,
    assumed: Network | None = None,
    randomize: bool = False,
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
        rule, pfa: One or several. A vote among other rules does not use the quantizer.
        samples: Values of N.
        sensors: Values of M: the network's first M sensors, repeated if it has fewer.
        snr_db: Mean SNRs. The noise stays, and the sensors' SNRs keep their ratios.
        bits: Bits for every sensor, in the model of `quantizer`, which is uniform by default.
            A `ThresholdQuantizer` is fitted anew at each point.
        power: Transmit powers for every sensor, each of which gets the bits that this buys.
        half_range: Values of B.
        signal, fading, noise: Lists of what `Network` takes, in which None is none. Where the
            entries differ in one number, that gets a column too, such as "nakagami_m".
        bit_error, loss: Probabilities, for every sensor.
        k: The votes that must arrive, in place of `rule`.
        assumed: The designer's network. Only `samples` and `sensors` change it too.
        follow_range: Move the quantizer's range with N, as `least_samples` does.
        method: Any method of `simulate` or of `analyze`. The other arguments are theirs.

    >>> sweep(Network(1, 0.5), "linear", samples=[10, 100], method="exact")["pd"].round(3)
    array([0.388, 0.951])
    """
    values: Any = samples, sensors, snr_db, signal, fading, noise, bit_error, loss
    axes = dict(zip(AXES, (*values, bits, power, half_range, k), strict=True))
    settings = Settings(trials, rng, rtol, threads, executor, checkpoint, progress)
    points = Points(net, quantizer, assumed, follow_range=follow_range)
    study = plan_sweep(points, rule, criterion_of(pfa, None, randomize), axes, method, settings)
    return table_of(study.run(), points)
