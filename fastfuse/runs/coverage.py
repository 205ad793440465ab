"""`coverage`: one detector's Pd, wherever the source is."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.analysis.exact import DEFAULT_RTOL, ExactRoc, tidied
from fastfuse.analysis.review import review
from fastfuse.analysis.vote import Vote
from fastfuse.io.progress import Progress, reporter
from fastfuse.io.results import Row
from fastfuse.laws.compile import compile_named
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.criteria import criterion_of
from fastfuse.model.fading import PathLoss, RowGain
from fastfuse.model.network import Network, check_network, factors_of
from fastfuse.model.quantization import Quantizer
from fastfuse.model.roc import Rates, Tests
from fastfuse.numerics.bounds import Bounds
from fastfuse.runs.points import MAX_POINTS
from fastfuse.runs.rows import detector_rows
from fastfuse.runs.sweeps import Sweep

_FLOOR = 1e-12  # a map has no use for a smaller rate, which costs the most to find


@dataclass(frozen=True, repr=False)
class Coverage(Sweep):
    """A `Sweep` over the rows of a network's gains. It knows where the sensors are."""

    _sensors: tuple[tuple[float, ...], ...] = ()

    def plot(self, path: str | os.PathLike[str], x: str | None = None) -> None:
        """Draw a map of the sources, or Pd against the column `x`, as PNG, SVG or PDF."""
        from fastfuse.io.maps import draw_map

        if x is None and self._sensors:
            draw_map(Path(path), self.rows, np.array(self._sensors))
        else:
            super().plot(path, x)


def _points(factors: Sequence[RowGain]) -> list[Row]:
    """What tells apart the rows of `gain_rows`."""
    points: list[Row] = [{}]
    for number, factor in enumerate(factors, 1):
        columns = factor.points()
        names = [f"{name}_{number}" if name in points[0] else name for name in columns]
        own = list(zip(*(column.tolist() for column in columns.values()), strict=True))
        points = [p | dict(zip(names, cells, strict=True)) for p in points for cells in own]
    return points


def _row_after_row(batches: list[Rates]) -> Rates:
    """One list of tests, from batches whose Pd and miss probability are [row, test]."""
    pd = np.hstack([each.pd.rows for each in batches])
    pmiss, rows = np.hstack([each.pmiss.rows for each in batches]), pd.shape[1]
    tests, pfa = batches[0].tests, np.tile(batches[0].pfa.rows, rows)
    repeated = Tests(*np.tile([tests.threshold, tests.tie, tests.cut, tests.lower_cut], rows))
    return Rates(repeated, Bounds(pfa), Bounds(pd.reshape(3, -1)), Bounds(pmiss.reshape(3, -1)))


def coverage(
    net: Network,
    rule: str | Vote = "optimal",
    quantizer: Quantizer = None,
    pfa: ArrayLike | None = None,
    *,
    assumed: Network | None = None,
    randomize: bool = False,
    rtol: float = DEFAULT_RTOL,
    threads: int | None = None,
    progress: Progress = False,
) -> Sweep:
    """The exact Pd at each source point of a `PathLoss`, or at each row of an `Ensemble`.

    The detector is the one that `analyze` takes: it does not know which point or row holds, and
    has one threshold for all. The arguments are those of `analyze`. `.plot(path)` draws the map.

    >>> from fastfuse import PathLoss
    >>> field = PathLoss(positions=[[0, 0], [4, 0]], source=[[0, 1], [2, 0]])
    >>> coverage(Network(1, 2, fading=field), "or", pfa=0.01)["pd"].round(2)
    array([0.66, 0.13])
    """
    check_network(net)
    criterion, rtol = criterion_of(pfa, None, randomize), checks.tolerance(rtol)
    if not (factors := [factor for factor in factors_of(net) if isinstance(factor, RowGain)]):
        raise InputError(
            "coverage needs a PathLoss or an Ensemble in the network's fading; "
            f"got {checks.show(net.fading)}"
        )
    points = _points(factors)
    if len(points) * criterion.values.size > MAX_POINTS:
        raise InputError(f"a map may have at most {MAX_POINTS:,} points, counting each pfa")
    system = compile_named(net, rule, quantizer, assumed)
    roc = ExactRoc(system, rtol, threads)
    system.warn_if_saturated()
    batches = []
    with reporter(progress, len(points), "coverage") as advance:
        tests = criterion.choose(roc)
        pfa_bounds = roc.false_alarms(tests)
        for detections in roc.detections_by_row(tests, _FLOOR):
            batches.append(tidied(tests, pfa_bounds, detections))
            advance(len(detections.above.low))
    values = np.tile(criterion.values, len(points))
    every = replace(criterion, values=values, shape=values.shape)
    result = every.result(roc, _row_after_row(batches))
    review(every, result, str(rule), rtol, assumed is None, _FLOOR)
    own = detector_rows({"rule": str(rule)}, every, result, net, assumed)
    rows = [points[index // criterion.values.size] | row for index, row in enumerate(own)]
    places: list[list[float]]
    places = next((f.positions.tolist() for f in factors if isinstance(f, PathLoss)), [])
    cells = tuple(tuple(row.values()) for row in rows)
    return Coverage(tuple(rows[0]), cells, tuple(map(tuple, places)))
