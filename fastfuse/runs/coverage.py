"""`coverage`: one detector's Pd, wherever the source is."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.analysis.api import engine
from fastfuse.analysis.exact import DEFAULT_RTOL, answer, monotone
from fastfuse.analysis.review import review
from fastfuse.analysis.vote import Vote
from fastfuse.io.progress import Progress, reporter
from fastfuse.io.results import Row
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.fading import PathLoss, RowGain
from fastfuse.model.network import Network, check_network, factors_of
from fastfuse.model.performance import Request
from fastfuse.model.quantization import Quantizer
from fastfuse.runs.rows import detector_rows
from fastfuse.runs.sweeps import MAX_POINTS, Sweep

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
    solver = engine(net, rule, quantizer, rtol, threads, assumed)
    solver.warn_if_saturated()
    rates = []
    with reporter(progress, len(points), "coverage") as advance:
        test, pfa = solver.test(request)
        for row in range(len(points)):
            rates.append(
                monotone(test, pfa, solver.detections(test, solver.gains.at_row(row), _FLOOR))
            )
            advance(1)
    values = np.tile(request.values, len(points))
    every = replace(request, values=values, shape=values.shape)
    result = answer(every, np.tile(test, len(points)), np.dstack(rates))
    review(every, result, rtol, assumed is None, _FLOOR)
    own = detector_rows({"rule": str(rule)}, every, result, net, assumed)
    rows = [points[index // request.values.size] | row for index, row in enumerate(own)]
    places: list[list[float]]
    places = next((f.positions.tolist() for f in factors if isinstance(f, PathLoss)), [])
    cells = tuple(tuple(row.values()) for row in rows)
    return Coverage(tuple(rows[0]), cells, tuple(map(tuple, places)))
