"""`coverage`: one detector's Pd, wherever the source is."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.analysis.api import ROW_FLOOR, by_row, statistic_of
from fastfuse.analysis.exact import DEFAULT_RTOL, warn_if_loose
from fastfuse.io.progress import Progress, reporter
from fastfuse.io.results import Row, result_rows
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.fading import PathLoss, RowGain
from fastfuse.model.network import Network, check_network, factors_of
from fastfuse.model.performance import Performance, Request
from fastfuse.model.quantizers import Quantizer
from fastfuse.model.votes import Vote
from fastfuse.runs.rows import detector_rows
from fastfuse.runs.sweeps import MAX_POINTS, Sweep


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


def _looseness(result: Performance) -> float:
    """The greatest ratio of a rate's bounds, among those that a map resolves."""
    low, high = np.array([result.pd_interval, result.pmiss_interval], float).swapaxes(0, 1)
    return float(np.max((high > ROW_FLOOR) * high / np.maximum(low, 1e-300)))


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
    request, rtol = Request.of(pfa, None, randomize), checks.number("rtol", rtol, 1e-12, 1)
    if not (factors := [factor for factor in factors_of(net) if isinstance(factor, RowGain)]):
        raise InputError(
            "coverage needs a PathLoss or an Ensemble in the network's fading; "
            f"got {checks.show(net.fading)}"
        )
    points = _points(factors)
    if len(points) * request.values.size > MAX_POINTS:
        raise InputError(f"a map may have at most {MAX_POINTS:,} points, counting each pfa")
    statistic_of(net, rule, quantizer, assumed).warn_if_saturated()
    rows: list[Row] = []
    loosest: Performance | None = None
    with reporter(progress, len(points), "coverage") as advance:
        results = by_row(net, rule, quantizer, request, rtol, threads, assumed)
        for point, result in zip(points, results, strict=True):
            point["rule"] = str(rule)
            if not rows:  # every point has the same threshold
                shared = detector_rows(point, request, result, net, assumed)
            own = result_rows(point, request, result)
            rows += [first | row for first, row in zip(shared, own, strict=True)]
            loosest = max(loosest or result, result, key=_looseness)
            advance(1)
    if loosest:
        warn_if_loose(rtol, loosest, ROW_FLOOR)
    places: list[list[float]]
    places = next((f.positions.tolist() for f in factors if isinstance(f, PathLoss)), [])
    cells = tuple(tuple(row.values()) for row in rows)
    return Coverage(tuple(rows[0]), cells, tuple(map(tuple, places)))
